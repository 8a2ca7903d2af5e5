// SPDX-License-Identifier: GPL-2.0
#include <linux/fs.h>
#include <linux/fileattr.h>
#include <linux/xattr.h>

#include "kmod/core/fs.h"
#include "kmod/core/inode.h"
#include "kmod/lib/compat.h"
#include "kmod/mem/registry.h"
#include "access.h"
#include "attributes.h"

static int rio_lower_notify_change(struct inode *inode, struct iattr *attr)
{
	struct dentry *lower = RIO_I(inode)->lower;
	int err;

	err = rio_lower_lock(inode);
	if (err)
		return err;
	err = notify_change(&nop_mnt_idmap, lower, attr, NULL);
	rio_lower_unlock(inode);
	return err;
}

int rio_lower_setattr(struct inode *inode, struct iattr *attr)
{
	int err;

	if (!S_ISREG(inode->i_mode) || !(attr->ia_valid & ATTR_MODE) || !is_sxid(attr->ia_mode))
		return rio_lower_notify_change(inode, attr);
	/*
	 * Setting the setuid or setgid bit gives the file a privilege and
	 * clears S_NOSEC. That must not happen in the middle of
	 * rio_lower_write(), which has by then decided how to keep the file's
	 * privileges.
	 */
	rio_lock_writeback(inode);
	err = rio_lower_notify_change(inode, attr);
	rio_unlock_writeback(inode);
	return err;
}

int rio_lower_truncate(struct inode *inode, loff_t size)
{
	struct iattr attr = { .ia_valid = ATTR_SIZE, .ia_size = size };

	return rio_lower_notify_change(inode, &attr);
}

/*
 * No call sets a ctime on every kernel: one with fine-grained time stamps never
 * moves it back. So it is stored in the inode, and the ->setattr that follows
 * logs the whole inode. The mtime goes the same way, because some kernels warn
 * of a ->setattr that has an mtime without a ctime.
 */
int rio_lower_copy_times(struct inode *inode)
{
	struct dentry *lower = RIO_I(inode)->lower;
	struct iattr attr = { .ia_valid = ATTR_ATIME | ATTR_ATIME_SET | ATTR_FORCE };
	struct timespec64 ctime;
	int err;

	err = rio_lower_lock(inode);
	if (err)
		return err;
	attr.ia_atime = inode_get_atime(inode);
	ctime = inode_get_ctime(inode);
	rio_registry_raise_ctime(&RIO_FS(inode)->registry, ctime.tv_sec);
	inode_set_ctime_to_ts(d_inode(lower), ctime);
	inode_set_mtime_to_ts(d_inode(lower), inode_get_mtime(inode));
	err = d_inode(lower)->i_op->setattr(&nop_mnt_idmap, lower, &attr);
	rio_lower_unlock(inode);
	return err;
}

int rio_lower_set_acl(struct inode *inode, struct posix_acl *acl, int type)
{
	struct dentry *lower = RIO_I(inode)->lower;
	int err;

	err = rio_lower_lock(inode);
	if (err)
		return err;
	err = set_posix_acl(&nop_mnt_idmap, lower, type, acl);
	rio_lower_unlock(inode);
	return err;
}

int rio_lower_fileattr_set(struct inode *inode, struct file_kattr *attr)
{
	struct path path = rio_lower_path(inode);
	int err;

	err = mnt_want_write(path.mnt);
	if (err)
		return err;
	err = vfs_fileattr_set(&nop_mnt_idmap, path.dentry, attr);
	mnt_drop_write(path.mnt);
	return err;
}

int rio_lower_setxattr(struct rio_fs *fs, struct dentry *lower, const char *name,
		       const void *value, size_t size, int flags)
{
	const struct cred *caller;
	int err;

	err = rio_lower_want_write(fs, &caller);
	if (err)
		return err;
	if (value)
		err = vfs_setxattr(&nop_mnt_idmap, lower, name, value, size, flags);
	else
		err = vfs_removexattr(&nop_mnt_idmap, lower, name);
	rio_lower_drop_write(fs, caller);
	return err;
}
