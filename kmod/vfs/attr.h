/* SPDX-License-Identifier: GPL-2.0 */
/* Permissions and attributes, for inodes of every type. */
#ifndef RIO_VFS_ATTR_H
#define RIO_VFS_ATTR_H

#include "kmod/lib/compat.h"
#include "xattr.h"

int rio_permission(struct mnt_idmap *idmap, struct inode *inode, int mask);
int rio_getattr(struct mnt_idmap *idmap, const struct path *path, struct kstat *stat, u32 request,
		unsigned int flags);
int rio_setattr(struct mnt_idmap *idmap, struct dentry *dentry, struct iattr *attr);
int rio_update_time(struct inode *inode, RIO_UPDATE_TIME_ARGS(flags));
int rio_fileattr_get(struct dentry *dentry, struct file_kattr *attr);
int rio_fileattr_set(struct mnt_idmap *idmap, struct dentry *dentry, struct file_kattr *attr);

#define RIO_ATTRIBUTE_OPERATIONS		\
	.permission	= rio_permission,	\
	.getattr	= rio_getattr,		\
	.setattr	= rio_setattr,		\
	.update_time	= rio_update_time,	\
	.listxattr	= rio_listxattr,	\
	.get_inode_acl	= rio_get_acl,		\
	.set_acl	= rio_set_acl

extern const struct inode_operations rio_file_inode_operations;
extern const struct inode_operations rio_symlink_inode_operations;
extern const struct inode_operations rio_special_inode_operations;

#endif
