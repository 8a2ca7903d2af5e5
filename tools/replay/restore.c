// SPDX-License-Identifier: GPL-2.0
/* Gives a file the data, the size and the times of its slot. */
#include <sys/ioctl.h>
#include <sys/xattr.h>
#include <linux/capability.h>
#include <linux/fs.h>
#include <linux/xattr.h>

#include "tools/replay/replay.h"

#define RUN_PAGES	256
#define SAVED_CAPS_NAME	RIO_MARKER_NAME ".capability"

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

/* A write to a `chattr +S` file may commit it alone, ahead of the marker and the spell. */
static bool commits_alone(int fd)
{
	int flags;

	return !ioctl(fd, FS_IOC_GETFLAGS, &flags) && flags & FS_SYNC_FL;
}

int64_t write_pages(struct replay *replay, const struct file *file, int fd)
{
	static char buffer[RUN_PAGES * RIO_BLOCK_SIZE];
	bool commit_first = file->page_count && commits_alone(fd);
	int64_t total = 0;

	for (size_t i = 0, run; i < file->page_count; i += run ?: 1) {
		const struct dump_page *pages = &file->pages[i];
		uint64_t offset = pages->index * RIO_BLOCK_SIZE, size;

		run = count_adjacent(pages, file->page_count - i);
		size = MIN(run * RIO_BLOCK_SIZE, file->slot.size - offset);
		if (dump_read(replay->plan.dump, pages, run, buffer) || replay_keep_going(replay, run))
			return -1;
		if ((commit_first && syncfs(fd)) || write_fully(fd, buffer, size, offset))
			return cannot_restore(file);
		total += size;
	}
	return total;
}

static int punch_hole(int fd, uint64_t start, uint64_t end)
{
	if (start >= end)
		return 0;
	return fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, start, end - start);
}

/* Even if the size stays: a truncate frees what was preallocated, and none of that is newer. */
static int cut_file(int fd, const struct slot *slot, uint64_t size)
{
	return slot->cut == RIO_NO_CUT ? 0 : ftruncate(fd, MIN(slot->cut, size));
}

static int set_size(int fd, uint64_t size)
{
	struct stat st;

	if (fstat(fd, &st))
		return -1;
	return size == (uint64_t)st.st_size ? 0 : ftruncate(fd, size);
}

/*
 * Root's writes leave the setuid bits alone, but anyone's strip the capabilities.
 * A copy on the file itself outlives an interruption. Returns their size, 0 or -1.
 */
static ssize_t save_capabilities(int fd, struct vfs_ns_cap_data *caps)
{
	ssize_t size = fgetxattr(fd, XATTR_NAME_CAPS, caps, sizeof(*caps));

	if (size > 0)
		fsetxattr(fd, SAVED_CAPS_NAME, caps, size, 0);
	else if (!size || !is_disk_error(errno))
		size = fgetxattr(fd, SAVED_CAPS_NAME, caps, sizeof(*caps));
	return size < 0 && !is_disk_error(errno) ? 0 : size;
}

static int restore_contents(struct replay *replay, const struct file *file, int fd, uint64_t size)
{
	const struct slot *slot = &file->slot;
	struct vfs_ns_cap_data caps;
	ssize_t caps_size = save_capabilities(fd, &caps);
	int64_t written;

	if (caps_size < 0 || cut_file(fd, slot, size))
		return cannot_restore(file);
	written = write_pages(replay, file, fd);
	if (written < 0)
		return -1;
	if (punch_hole(fd, slot->hole_start, slot->hole_end) || set_size(fd, slot->size))
		return cannot_restore(file);
	if (caps_size && (fsetxattr(fd, XATTR_NAME_CAPS, &caps, caps_size, 0) ||
			  remove_xattr(fd, SAVED_CAPS_NAME)))
		return cannot_restore(file);
	replay->bytes_restored += written;
	return 0;
}

static bool changes_contents(const struct file *file, int object, uint64_t size)
{
	const struct slot *slot = &file->slot;

	return file->page_count || slot->hole_start != slot->hole_end || slot->size != size ||
	       slot->cut != RIO_NO_CUT || getxattr(fd_path(object).s, SAVED_CAPS_NAME, NULL, 0) > 0;
}

int restore_file(struct replay *replay, const struct file *file)
{
	scoped_fd object = -1, fd = -1;
	struct stat st;

	if (!node_exists(file->node))
		return 0;
	object = lower_open_object(replay->lower, &file->node->handle, &st);
	if (object < 0)
		return cannot_restore(file);
	if (!S_ISREG(st.st_mode))
		return CONFLICT;
	if (changes_contents(file, object, st.st_size)) {
		fd = lower_open_handle(replay->lower, &file->node->handle, O_WRONLY);
		if (fd < 0)
			return cannot_restore(file);
		if (restore_contents(replay, file, fd, st.st_size))
			return -1;
	}
	if (set_times(object, file->slot.times))
		return cannot_restore(file);
	replay->files_restored++;
	return 0;
}
