// SPDX-License-Identifier: GPL-2.0
/* Gives a file the data, the size and the times of its slot. */
#include <sys/xattr.h>
#include <linux/capability.h>
#include <linux/xattr.h>

#include "replay.h"

#define RUN_PAGES	256

static int cannot_restore(const struct file *file)
{
	int error = errno;
	scoped_string path = node_path(file->node);

	return fail("cannot restore %s: %s", escaped(path).s, strerror(error));
}

static int write_fully(int fd, const char *data, size_t size, off_t offset)
{
	for (ssize_t done; size; data += done, size -= done, offset += done) {
		done = pwrite(fd, data, size, offset);
		if (done <= 0)
			return -1;
	}
	return 0;
}

static size_t count_adjacent(const struct dump_page *pages, size_t limit)
{
	size_t run = 0;

	while (run < MIN(limit, RUN_PAGES) && pages[run].state == PAGE_GOOD &&
	       pages[run].index == pages->index + run)
		run++;
	return run;
}

int64_t write_pages(struct replay *replay, const struct file *file, int fd)
{
	static char buffer[RUN_PAGES * RIO_BLOCK_SIZE];
	int64_t total = 0;

	for (size_t i = 0, run; i < file->page_count; i += run ?: 1) {
		const struct dump_page *pages = &file->pages[i];
		uint64_t offset = pages->index * RIO_BLOCK_SIZE, size;

		run = count_adjacent(pages, file->page_count - i);
		size = MIN(run * RIO_BLOCK_SIZE, file->slot.size - offset);
		if (dump_read(replay->plan.dump, pages, run, buffer) || replay_keep_going(replay, run))
			return -1;
		if (write_fully(fd, buffer, size, offset))
			return cannot_restore(file);
		total += size;
	}
	return total;
}

/* A truncate to the same size would free what was preallocated. */
static int clamp_size(int fd, uint64_t least, uint64_t most)
{
	struct stat st;
	uint64_t size;

	if (fstat(fd, &st))
		return -1;
	size = MIN(MAX((uint64_t)st.st_size, least), most);
	return size == (uint64_t)st.st_size ? 0 : ftruncate(fd, size);
}

static int punch_hole(int fd, const struct slot *slot)
{
	if (slot->hole_start == slot->hole_end)
		return 0;
	return fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, slot->hole_start,
			 slot->hole_end - slot->hole_start);
}

/* Root's writes leave the setuid bits alone, but anyone's strip the capabilities. */
static int restore_contents(struct replay *replay, const struct file *file, int fd)
{
	const struct slot *slot = &file->slot;
	struct vfs_ns_cap_data caps;
	ssize_t caps_size = fgetxattr(fd, XATTR_NAME_CAPS, &caps, sizeof(caps));
	int64_t written;

	if (clamp_size(fd, 0, slot->cut))
		return cannot_restore(file);
	written = write_pages(replay, file, fd);
	if (written >= 0 && (punch_hole(fd, slot) || clamp_size(fd, slot->size, slot->size)))
		written = cannot_restore(file);
	if (caps_size > 0 && fsetxattr(fd, XATTR_NAME_CAPS, &caps, caps_size, 0))
		return cannot_restore(file);
	if (written < 0)
		return -1;
	replay->bytes_restored += written;
	return 0;
}

int restore_file(struct replay *replay, const struct file *file)
{
	const struct slot *slot = &file->slot;
	scoped_fd object = -1, fd = -1;
	struct stat st;

	object = lower_open_object(replay->lower, &file->node->handle, &st);
	if (object < 0)
		return errno == ESTALE ? 0 : cannot_restore(file);
	if (!S_ISREG(st.st_mode))
		return CONFLICT;
	if (file->page_count || slot->hole_start != slot->hole_end ||
	    slot->size != (uint64_t)st.st_size || slot->cut < slot->size) {
		fd = lower_open_handle(replay->lower, &file->node->handle, O_WRONLY);
		if (fd < 0)
			return cannot_restore(file);
		if (restore_contents(replay, file, fd))
			return -1;
	}
	if (set_times(object, slot->times))
		return cannot_restore(file);
	replay->files_restored++;
	return 0;
}
