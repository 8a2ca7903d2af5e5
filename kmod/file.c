// SPDX-License-Identifier: GPL-2.0
#include <linux/uio.h>

#include "cache.h"
#include "file.h"
#include "fs.h"
#include "mmap.h"
#include "resize.h"
#include "write.h"

static int rio_open(struct inode *inode, struct file *file)
{
	if (file->f_mode & FMODE_WRITE && IS_VERITY(RIO_I(inode)->lower_inode))
		return -EPERM;
	/* Served from the cache like any other I/O, which is where the promise holds. */
	file->f_mode |= FMODE_CAN_ODIRECT;
	return generic_file_open(inode, file) ?: rio_reader_get(inode);
}

static int rio_release(struct inode *inode, struct file *file)
{
	rio_reader_put(inode);
	return 0;
}

static ssize_t rio_read_iter(struct kiocb *iocb, struct iov_iter *to)
{
	return filemap_read(iocb, to, 0);
}

int rio_fsync(struct file *file, loff_t start, loff_t end, int datasync)
{
	struct inode *inode = file_inode(file);
	struct rio_fs *fs = RIO_FS(inode);

	if (READ_ONCE(fs->options.fsync_disk) || rio_writes_through(fs))
		return rio_sync_file(inode);
	atomic_long_inc(&fs->sysfs.fsyncs_absorbed);
	return rio_file_error(inode);
}

/* Where the first registered page at or after @pos begins. */
static loff_t next_in_ram(struct inode *inode, loff_t pos)
{
	unsigned long index = pos >> PAGE_SHIFT;

	if (!xa_find(&inode->i_mapping->i_pages, &index, ULONG_MAX, RIO_TAG_REGISTERED))
		return OFFSET_MAX;
	return max(pos, (loff_t)index << PAGE_SHIFT);
}

static loff_t seek_data(struct inode *inode, loff_t pos)
{
	loff_t below = vfs_llseek(RIO_I(inode)->reader, pos, SEEK_DATA);

	if (below == -ENXIO || below >= rio_object_cut(&RIO_I(inode)->object))
		below = OFFSET_MAX;
	pos = min(below, next_in_ram(inode, pos));
	return pos < i_size_read(inode) ? pos : -ENXIO;
}

static loff_t seek_hole(struct inode *inode, loff_t pos)
{
	loff_t cut = rio_object_cut(&RIO_I(inode)->object);

	while (pos < i_size_read(inode)) {
		loff_t next;

		if (next_in_ram(inode, pos) == pos)
			next = pos + min_t(loff_t, PAGE_SIZE - offset_in_page(pos), OFFSET_MAX - pos);
		else
			next = min(cut, vfs_llseek(RIO_I(inode)->reader, pos, SEEK_HOLE));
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

	if (whence != SEEK_DATA && whence != SEEK_HOLE)
		return generic_file_llseek(file, offset, whence);

	/* Keeps pages from moving below between the two looks. */
	rio_lock_writeback(inode);
	if (offset < 0 || offset >= i_size_read(inode))
		offset = -ENXIO;
	else
		offset = whence == SEEK_DATA ? seek_data(inode, offset) : seek_hole(inode, offset);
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
};
