// SPDX-License-Identifier: GPL-2.0
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <sys/ioctl.h>
#include <sys/statvfs.h>

#include "tools/lib/sysfs.h"
#include "tools/replay/space.h"
#include "tools/survey/conflict.h"

/* A shorter file may lie within its inode. */
#define SECTOR_SIZE	512

static int64_t bytes_of(const struct file *file, const struct saved_page *page)
{
	uint64_t bytes = MIN(RIO_BLOCK_SIZE, file->slot.size - page->index * RIO_BLOCK_SIZE);

	return page->state == PAGE_GOOD ? bytes - bytes % SECTOR_SIZE : 0;
}

/* Returns where the first extent from @offset on ends. If in doubt, all is allocated. */
static uint64_t next_extent(int fd, uint64_t offset, uint64_t *start)
{
	union {
		struct fiemap map;
		char space[sizeof(struct fiemap) + sizeof(struct fiemap_extent)];
	} query = { .map = { .fm_start = offset, .fm_length = UINT64_MAX, .fm_extent_count = 1 } };
	const struct fiemap_extent *extent = query.map.fm_extents;

	*start = 0;
	if (ioctl(fd, FS_IOC_FIEMAP, &query))
		return UINT64_MAX;
	*start = query.map.fm_mapped_extents ? extent->fe_logical : UINT64_MAX;
	return *start + extent->fe_length;
}

/* Of the pages that fall into holes of @fd, or of all if that is -1. */
static int64_t unallocated_bytes(const struct file *file, int fd)
{
	uint64_t start = UINT64_MAX, end = fd < 0 ? UINT64_MAX : 0;
	int64_t bytes = 0;

	for (size_t i = 0; i < file->page_count; i++) {
		uint64_t offset = file->pages[i].index * RIO_BLOCK_SIZE;

		if (offset >= end)
			end = next_extent(fd, offset, &start);
		if (offset + RIO_BLOCK_SIZE <= start)
			bytes += bytes_of(file, &file->pages[i]);
	}
	return bytes;
}

/* A truncation, a hole or a change of xattrs may free any of the node's blocks. */
static bool may_free_blocks(const struct node *node)
{
	const struct slot *slot = node->file ? &node->file->slot : NULL;

	for_each_in(step, node->changes, node->change_count)
		if (step->record.op == RIO_OP_SETXATTR || step->record.op == RIO_OP_REMOVEXATTR ||
		    (step->record.op == RIO_OP_FALLOCATE && step->record.flags & FALLOC_FL_PUNCH_HOLE))
			return true;
	return slot && (slot->cut != RIO_NO_CUT || slot->hole_start < slot->hole_end);
}

static int64_t least_growth(const struct survey *survey, const struct node *node)
{
	const struct file *file = node->file;
	scoped_fd object = -1, fd = -1;
	struct stat st;

	if (file && is_to_be_made(node))
		return unallocated_bytes(file, -1);
	object = open_node(survey, node, &st);
	if (object < 0)
		return 0;
	if (node->places && !node->names)
		return -st.st_blocks * SECTOR_SIZE;
	if (may_free_blocks(node))
		return (file ? unallocated_bytes(file, -1) : 0) - st.st_blocks * SECTOR_SIZE;
	if (file && S_ISREG(st.st_mode))
		fd = lower_open_handle(survey->lower, &node->handle, O_RDONLY | O_NOATIME);
	return fd < 0 ? 0 : unallocated_bytes(file, fd);
}

/* ext4 counts as free some blocks that not even root can fill with data. */
static uint64_t withheld_blocks(const struct lower *lower)
{
	return atoll(read_value("/sys/fs/ext4/%s/reserved_clusters", lower_device(lower).s).s);
}

int check_space(struct survey *survey)
{
	const struct plan *plan = &survey->plan;
	int64_t needed = 0, free_bytes;
	struct statvfs fs;

	/* btrfs may compress the data to almost nothing. */
	if (survey->lower->type == BTRFS_SUPER_MAGIC)
		return 0;
	if (fstatvfs(survey->lower->root, &fs))
		return fail_errno("cannot examine %s", survey->lower->name);
	free_bytes = (fs.f_bfree - MIN(fs.f_bfree, withheld_blocks(survey->lower))) * fs.f_frsize;
	if (source_page_count(plan->source) <= (uint64_t)free_bytes / RIO_BLOCK_SIZE)
		return 0;

	for_each_node(node, &plan->graph)
		if (!in_conflict(&node->group))
			needed += least_growth(survey, node);
	if (needed <= free_bytes)
		return 0;
	return fail("%s: %s: the %s needs at least %s, and %s is free", survey->lower->name,
		    strerror(ENOSPC), source_name(plan->source), size_text(needed).s,
		    size_text(free_bytes).s);
}
