/* SPDX-License-Identifier: GPL-2.0 */
/* Changes to a file's length and extents. All but rio_fallocate() need the inode's lock. */
#ifndef RIO_RESIZE_H
#define RIO_RESIZE_H

#include <linux/fs.h>

/* Between rio_object_begin() and rio_object_end(). */
int rio_truncate(struct dentry *dentry, loff_t size);
/* Before the file grows over the bytes from its end to @pos, which must read as zeros. */
int rio_prepare_growth(struct dentry *dentry, loff_t pos);
long rio_fallocate(struct file *file, int mode, loff_t offset, loff_t length);

#endif
