/* SPDX-License-Identifier: GPL-2.0 */
/* Rio's inodes: one for each lower inode in use. */
#ifndef RIO_VFS_INODE_H
#define RIO_VFS_INODE_H

#include <linux/dcache.h>
#include <linux/fs.h>

extern const struct dentry_operations rio_dentry_operations;

int rio_inode_cache_init(void);
void rio_inode_cache_exit(void);
struct inode *rio_alloc_inode(struct super_block *sb);
void rio_free_inode(struct inode *inode);
void rio_evict_inode(struct inode *inode);

/* Fills in a new inode, all but its operations. Takes over the reference to @lower_dentry. */
int rio_inode_init(struct inode *inode, struct dentry *lower_dentry);
/* Copies what a change below may have altered, except a regular file's size, atime and mtime. */
void rio_copy_attributes(struct inode *inode);
/* Copies what chattr may have altered. The file must have no registered page. */
void rio_copy_fileattr(struct inode *inode);

#endif
