// SPDX-License-Identifier: GPL-2.0
#include <sys/ioctl.h>
#include <sys/xattr.h>
#include <linux/capability.h>
#include <linux/fs.h>
#include <linux/xattr.h>

#include "tools/lib/copy.h"
#include "tools/lower/attributes.h"
#include "tools/plan/paths.h"
#include "tools/replay/data.h"

#define RUN_PAGES	256
#define SAVED_CAPS_NAME	RIO_MARKER_NAME ".capability"

typedef int (*file_change)(struct replay *replay, const struct node *node, int fd);

static size_t count_adjacent(const struct saved_page *pages, size_t limit)
{
	size_t run = 0;

	while (run < MIN(limit, RUN_PAGES) && pages[run].state == PAGE_GOOD &&
	       pages[run].index == pages->index + run)
		run++;
	return run;
}

/* A write to a `chattr +S` file may commit it alone, ahead of the record of replay's activity. */
static bool commits_alone(int fd)
{
	int flags;

	return !ioctl(fd, FS_IOC_GETFLAGS, &flags) && flags & FS_SYNC_FL;
}

int write_pages(struct replay *replay, const struct file *file, int fd)
{
	static char buffer[RUN_PAGES * RIO_BLOCK_SIZE];
	bool commit_first = file->page_count && commits_alone(fd);

	for (size_t i = 0, run; i < file->page_count; i += run ?: 1) {
		const struct saved_page *pages = &file->pages[i];
		uint64_t offset = pages->index * RIO_BLOCK_SIZE, size;

		run = count_adjacent(pages, file->page_count - i);
		size = MIN(run * RIO_BLOCK_SIZE, file->slot.size - offset);
		if (source_read(replay->survey.plan.source, pages, run, buffer) ||
		    replay_keep_going(replay, run)) {
			errno = ECANCELED;
			return -1;
		}
		if ((commit_first && syncfs(fd)) || write_fully(fd, buffer, size, offset))
			return -1;
		replay->bytes_restored += size;
	}
	return 0;
}

static bool is_fallocate(const struct step *step)
{
	return step->record.op == RIO_OP_FALLOCATE;
}

static bool is_punch(const struct step *step)
{
	return is_fallocate(step) && step->record.flags & FALLOC_FL_PUNCH_HOLE;
}

static bool has_change(const struct node *node, bool (*is_of_kind)(const struct step *step))
{
	for_each_in(step, node->changes, node->change_count)
		if (is_of_kind(step))
			return true;
	return false;
}

static uint64_t cut_of(const struct node *node)
{
	return node->file ? node->file->slot.cut : RIO_NO_CUT;
}

/* The cut is newer than every such record, so nothing beyond it is left of one. */
static int redo_fallocate(const struct node *node, const struct step *step, int fd)
{
	uint64_t start = le64toh(step->record.range->offset);
	uint64_t end = MIN(start + le64toh(step->record.range->length), cut_of(node));

	return start < end ? fallocate(fd, step->record.flags, start, end - start) : 0;
}

/* This truncates even if the size stays, because that frees what was preallocated. */
static int redo_cut(const struct node *node, int fd)
{
	struct stat st;

	if (cut_of(node) == RIO_NO_CUT)
		return 0;
	return fstat(fd, &st) ?: ftruncate(fd, MIN(cut_of(node), (uint64_t)st.st_size));
}

static int finish_hole(const struct node *node, int fd)
{
	const struct slot *slot = node->file ? &node->file->slot : NULL;

	if (!slot || slot->hole_start == slot->hole_end)
		return 0;
	return fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, slot->hole_start,
			 slot->hole_end - slot->hole_start);
}

static int drop_blocks(struct replay *replay __attribute__((__unused__)), const struct node *node,
		       int fd)
{
	if (redo_cut(node, fd))
		return -1;
	for_each_in(step, node->changes, node->change_count)
		if (is_punch(step) && redo_fallocate(node, step, fd))
			return -1;
	return finish_hole(node, fd);
}

/*
 * A range that was allocated and then punched takes its space again for a moment, although
 * other files may have been given that space since. Lacking it costs no data.
 */
static bool can_do_without(const struct node *node, const struct step *step)
{
	scoped_string path = NULL;

	if (!is_out_of_space(errno) || step->record.flags != FALLOC_FL_KEEP_SIZE ||
	    !has_change(node, is_punch))
		return false;
	path = node_path(node);
	warnx("warning: there is no room to preallocate all of %s again", escaped(path).s);
	return true;
}

static int redo_fallocates(const struct node *node, int fd)
{
	bool has_allocated = false;

	for_each_in(step, node->changes, node->change_count) {
		/* drop_blocks() has punched every hole, but an allocation may have filled it. */
		if (!is_fallocate(step) || (is_punch(step) && !has_allocated))
			continue;
		has_allocated = true;
		if (redo_fallocate(node, step, fd) && !can_do_without(node, step))
			return -1;
	}
	return has_allocated ? redo_cut(node, fd) : 0;
}

static int fill_file(struct replay *replay, const struct node *node, int fd)
{
	struct stat st;

	if (redo_fallocates(node, fd))
		return -1;
	if (!node->file)
		return 0;
	if (write_pages(replay, node->file, fd) || finish_hole(node, fd) || fstat(fd, &st))
		return -1;
	/* A needless truncate would free what is preallocated beyond the end. */
	return node->file->slot.size == (uint64_t)st.st_size ? 0 : ftruncate(fd, node->file->slot.size);
}

/*
 * Root's writes leave the setuid bits alone, but anyone's strip the capabilities. A copy on
 * the file itself outlives an interruption. Returns their size, 0 or -1.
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

static int change_contents(struct replay *replay, const struct node *node, file_change change)
{
	struct vfs_ns_cap_data caps;
	scoped_fd fd = -1;
	ssize_t caps_size;

	/* A damaged dump must not make replay open a device for writing. */
	if (node->type != S_IFREG) {
		errno = EINVAL;
		return -1;
	}
	fd = lower_open_handle(replay->survey.lower, &node->handle, O_WRONLY);
	caps_size = fd < 0 ? -1 : save_capabilities(fd, &caps);
	if (caps_size < 0 || change(replay, node, fd))
		return -1;
	if (!caps_size)
		return 0;
	return fsetxattr(fd, XATTR_NAME_CAPS, &caps, caps_size, 0) ?: remove_xattr(fd, SAVED_CAPS_NAME);
}

static bool drops_blocks(const struct node *node)
{
	return cut_of(node) != RIO_NO_CUT || has_change(node, is_punch) ||
	       (node->file && node->file->slot.hole_start != node->file->slot.hole_end);
}

int free_dropped_blocks(struct replay *replay)
{
	for_each_node(node, &replay->survey.plan.graph) {
		if (!is_restorable(node) || !drops_blocks(node))
			continue;
		if (replay_keep_going(replay, 0))
			return -1;
		if (change_contents(replay, node, drop_blocks) && node_failed(replay, node, "truncate"))
			return -1;
	}
	return 0;
}

/* A file whose times alone have changed is not opened: it may be running, or append-only. */
static bool needs_filling(const struct node *node, int object, const struct stat *st)
{
	const struct file *file = node->file;

	return !S_ISREG(st->st_mode) || has_change(node, is_fallocate) || file->page_count ||
	       file->slot.size != (uint64_t)st->st_size ||
	       getxattr(fd_path(object).s, SAVED_CAPS_NAME, NULL, 0) > 0;
}

static int restore_file(struct replay *replay, const struct node *node)
{
	struct stat st;
	scoped_fd object = open_node(&replay->survey, node, &st);

	if (object < 0)
		return -1;
	if (needs_filling(node, object, &st) && change_contents(replay, node, fill_file))
		return -1;
	if (!node->file)
		return 0;
	if (set_times(object, node->file->slot.times))
		return -1;
	replay->files_restored++;
	return 0;
}

int restore_data(struct replay *replay)
{
	for_each_node(node, &replay->survey.plan.graph) {
		if (!is_restorable(node) || (!node->file && !has_change(node, is_fallocate)))
			continue;
		if (replay_keep_going(replay, 1))
			return -1;
		if (restore_file(replay, node) &&
		    (errno == ECANCELED || node_failed(replay, node, "restore")))
			return -1;
	}
	return 0;
}
