// SPDX-License-Identifier: GPL-2.0
#include "kmod/core/fs.h"
#include "kmod/core/inode.h"
#include "kmod/dirty/exposure.h"
#include "kmod/dirty/object.h"
#include "kmod/dirty/page.h"
#include "kmod/lib/compat.h"
#include "kmod/lower/data.h"
#include "kmod/sched/epochs.h"
#include "kmod/sched/sched.h"
#include "file.h"
#include "mmap.h"
#include "read.h"
#include "resize.h"
#include "write.h"

static int rio_open(struct inode *inode, struct file *file)
{
	int err = generic_file_open(inode, file);

	/* O_DIRECT goes through the cache like any other I/O, since only that survives a crash. */
	file->f_mode |= FMODE_CAN_ODIRECT;
	if (err || !IS_VERITY(RIO_I(inode)->lower_inode))
		return err;
	/* fs-verity checks a file's pages only once it has been opened below, so do that now. */
	return file->f_mode & FMODE_WRITE ? -EPERM : PTR_ERR_OR_ZERO(rio_lower_file(file));
}

static int rio_release(struct inode *inode, struct file *file)
{
	rio_read_end(inode);
	return rio_lower_release(inode, file);
}

static int rio_fsync_to_ring(struct inode *inode)
{
	struct rio_fs *fs = RIO_FS(inode);
	int err;

	err = rio_pages_log_held(inode);
	if (err)
		return err;
	err = rio_epochs_fsync(fs);
	if (err)
		return err;
	/* The commit may have lost the reserve, and then has made nothing durable. */
	return rio_writes_through(fs) ? rio_sync_file(inode) : rio_retry_file_error(inode);
}

int rio_fsync(struct file *file, loff_t start, loff_t end, int datasync)
{
	struct inode *inode = file_inode(file);
	struct rio_fs *fs = RIO_FS(inode);

	/*
	 * Only a store that faults moves the mtime. Other file systems
	 * write-protect a page as they write it, so programs count on the first
	 * store after an msync to show.
	 */
	rio_pages_write_protect(inode, start, end);
	if (rio_writes_through(fs))
		return rio_sync_file(inode);
	if (READ_ONCE(fs->options.fsync_disk))
		return rio_fsync_to_ring(inode);
	percpu_counter_inc(&fs->stats.fsyncs_absorbed);
	return rio_retry_file_error(inode);
}

/* Where the first registered page at or after @pos begins. */
static loff_t rio_next_in_ram(struct inode *inode, loff_t pos)
{
	unsigned long index = pos >> PAGE_SHIFT;

	if (!xa_find(&inode->i_mapping->i_pages, &index, ULONG_MAX, RIO_TAG_REGISTERED))
		return OFFSET_MAX;
	return max(pos, (loff_t)index << PAGE_SHIFT);
}

static loff_t rio_seek_data(struct inode *inode, struct file *lower, loff_t pos)
{
	loff_t below = vfs_llseek(lower, pos, SEEK_DATA);

	if (below == -ENXIO || below >= rio_object_cut(&RIO_I(inode)->object))
		below = OFFSET_MAX;
	pos = min(below, rio_next_in_ram(inode, pos));
	return pos < i_size_read(inode) ? pos : -ENXIO;
}

static loff_t rio_seek_hole(struct inode *inode, struct file *lower, loff_t pos)
{
	loff_t cut = rio_object_cut(&RIO_I(inode)->object);

	while (pos < i_size_read(inode)) {
		loff_t next;

		if (rio_next_in_ram(inode, pos) == pos)
			next = pos + min_t(loff_t, PAGE_SIZE - offset_in_page(pos),
					   OFFSET_MAX - pos);
		else
			next = min(cut, vfs_llseek(lower, pos, SEEK_HOLE));
		if (next < 0 && next != -ENXIO)
			return next;
		if (next <= pos)
			return pos;
		pos = next;
		cond_resched();
	}
	return i_size_read(inode);
}

static loff_t rio_llseek(struct file *file, loff_t offset, int whence)
{
	struct inode *inode = file_inode(file);
	struct file *lower;

	if (whence != SEEK_DATA && whence != SEEK_HOLE)
		return generic_file_llseek(file, offset, whence);
	lower = rio_lower_file(file);
	if (IS_ERR(lower))
		return PTR_ERR(lower);

	/*
	 * Data may be in the lower file or in the registry, and we look at one
	 * after the other. The lock keeps a checkpoint from moving a page
	 * between the two, which could make it look like a hole.
	 */
	rio_lock_writeback(inode);
	if (offset < 0 || offset >= i_size_read(inode))
		offset = -ENXIO;
	else if (whence == SEEK_DATA)
		offset = rio_seek_data(inode, lower, offset);
	else
		offset = rio_seek_hole(inode, lower, offset);
	rio_unlock_writeback(inode);
	return offset < 0 ? offset : vfs_setpos(file, offset, inode->i_sb->s_maxbytes);
}

const struct file_operations rio_file_operations = {
	.open		= rio_open,
	.release	= rio_release,
	.llseek		= rio_llseek,
	.read_iter	= rio_read_iter,
	.write_iter	= rio_write_iter,
	.splice_read	= filemap_splice_read,
	.splice_write	= iter_file_splice_write,
	.mmap		= rio_mmap,
	.fsync		= rio_fsync,
	.fallocate	= rio_fallocate,
	.fadvise	= rio_fadvise,
	.setlease	= generic_setlease,
};
