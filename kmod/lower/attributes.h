/* SPDX-License-Identifier: GPL-2.0 */
/* Changes the attributes of a lower inode, its size and times among them. */
#ifndef RIO_LOWER_ATTRIBUTES_H
#define RIO_LOWER_ATTRIBUTES_H

#include <linux/fs.h>

#include "kmod/core/fs.h"
#include "kmod/lib/compat.h"

int rio_lower_setattr(struct inode *inode, struct iattr *attr);
int rio_lower_truncate(struct inode *inode, loff_t size);
/* Gives the lower inode the three times of Rio's. */
int rio_lower_copy_times(struct inode *inode);
int rio_lower_set_acl(struct inode *inode, struct posix_acl *acl, int type);
int rio_lower_fileattr_set(struct inode *inode, struct file_kattr *attr);
/* A NULL @value removes the xattr. */
int rio_lower_setxattr(struct rio_fs *fs, struct dentry *lower, const char *name,
		       const void *value, size_t size, int flags);

#endif
