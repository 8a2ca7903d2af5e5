/* SPDX-License-Identifier: GPL-2.0 */
/* Changes to a file's length and extents. */
#ifndef RIO_VFS_RESIZE_H
#define RIO_VFS_RESIZE_H

#include <linux/fs.h>

/* Refuses now a change to the bytes before @end that a checkpoint could not make later. */
int rio_may_change_data(struct inode *inode, loff_t end);
/* Call it between rio_object_begin() and rio_object_end(). */
int rio_truncate(struct dentry *dentry, loff_t size);
/*
 * Call it before the file grows to @pos. It zeroes whatever a mapping has
 * stored past the present end, which would otherwise become part of the file.
 */
int rio_prepare_growth(struct dentry *dentry, loff_t pos);
long rio_fallocate(struct file *file, int mode, loff_t offset, loff_t length);

#endif
