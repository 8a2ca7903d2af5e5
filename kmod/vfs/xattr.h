/* SPDX-License-Identifier: GPL-2.0 */
/* Extended attributes and POSIX ACLs. */
#ifndef RIO_VFS_XATTR_H
#define RIO_VFS_XATTR_H

#include <linux/xattr.h>

#include "kmod/journal/operation.h"
#include "kmod/lib/compat.h"

extern const struct xattr_handler *rio_xattr_handlers[];

ssize_t rio_listxattr(struct dentry *dentry, char *list, size_t size);
struct posix_acl *rio_get_acl(struct inode *inode, int type, bool rcu);
int rio_set_acl(struct mnt_idmap *idmap, RIO_SET_ACL_TARGET *target, struct posix_acl *acl,
		int type);

/* Adds all that @inode has to the operation's record. */
void rio_record_xattrs(struct rio_operation *op, struct inode *inode);

#endif
