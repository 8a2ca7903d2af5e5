/* SPDX-License-Identifier: GPL-2.0 */
/* Looking up, making, removing and moving names. */
#ifndef RIO_VFS_NAMEI_H
#define RIO_VFS_NAMEI_H

#include <linux/fs.h>

extern const struct inode_operations rio_dir_inode_operations;

/* Finds or makes Rio's inode for @lower, and takes over the reference to @lower. */
struct inode *rio_iget(struct super_block *sb, struct dentry *lower);

#endif
