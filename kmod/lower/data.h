/* SPDX-License-Identifier: GPL-2.0 */
/* Opens lower files, writes to them, and commits the lower file system. */
#ifndef RIO_LOWER_DATA_H
#define RIO_LOWER_DATA_H

#include <linux/bvec.h>
#include <linux/pagemap.h>

#include "kmod/core/fs.h"
#include "kmod/core/inode.h"

/* Checks no permission, so it works whatever has become of the file's mode. */
struct file *rio_lower_open(struct inode *inode, int flags);
/* The lower file through which @file reads. Most never need one, so it is opened at first use. */
struct file *rio_lower_file(struct file *file);
int rio_lower_release(struct inode *inode, struct file *file);
int rio_lower_iterate(struct inode *dir, struct file *lower, struct dir_context *context);

int rio_lower_write(struct inode *inode, struct file *lower, const struct bio_vec *pages,
		    unsigned int count, size_t bytes, loff_t pos);
int rio_lower_fallocate(struct inode *inode, int mode, loff_t offset, loff_t length);

/* Returns a starting point for the @seen of rio_lower_flush(). */
static inline errseq_t rio_lower_sample_errors(const struct inode *inode)
{
	return filemap_sample_wb_err(RIO_I(inode)->lower_inode->i_mapping);
}

/*
 * Writes out the lower file's cache, waits for it and drops it, since Rio has a
 * copy of its own. Returns any I/O error that the file has had since @seen.
 */
int rio_lower_flush(struct inode *inode, errseq_t *seen);
int rio_lower_sync(struct rio_fs *fs);

#endif
