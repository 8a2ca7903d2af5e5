/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Makes Linux 6.1 look like 6.12. Stable kernels gain some of these helpers by
 * backport, so they are macros, which shadow such a copy instead of clashing.
 */
#ifndef RIO_LIB_COMPAT_H
#define RIO_LIB_COMPAT_H

#include <linux/fs.h>
#include <linux/mount.h>
#include <linux/pagemap.h>
#include <linux/pagevec.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <linux/user_namespace.h>
#include <linux/version.h>

#if LINUX_VERSION_CODE >= KERNEL_VERSION(6, 2, 0)

#define RIO_ACL_XATTR_HANDLERS
#define RIO_UPDATE_TIME_NOW
#define RIO_SET_ACL_TARGET		struct dentry

static inline struct inode *rio_acl_target_inode(struct dentry *target)
{
	return d_inode(target);
}

#else

#define mnt_idmap			user_namespace
#define nop_mnt_idmap			init_user_ns
#define old_mnt_idmap			old_mnt_userns
#define new_mnt_idmap			new_mnt_userns
#define get_inode_acl			get_acl
#define kernel_tmpfile_open		vfs_tmpfile_open
#define filemap_splice_read		generic_file_splice_read

#define inode_get_atime(inode)		((inode)->i_atime)
#define inode_get_mtime(inode)		((inode)->i_mtime)
#define inode_get_ctime(inode)		((inode)->i_ctime)
#define inode_set_atime_to_ts(inode, t)	((inode)->i_atime = (t))
#define inode_set_mtime_to_ts(inode, t)	((inode)->i_mtime = (t))
#define inode_set_ctime_to_ts(inode, t)	((inode)->i_ctime = (t))
#define __folio_batch_release(batch)	__pagevec_release((struct pagevec *)(batch))

#define RIO_ACL_XATTR_HANDLERS		&posix_acl_access_xattr_handler, \
					&posix_acl_default_xattr_handler,
#define RIO_UPDATE_TIME_NOW		struct timespec64 *now,
#define RIO_SET_ACL_TARGET		struct inode

static inline struct inode *rio_acl_target_inode(struct inode *target)
{
	return target;
}

#define set_posix_acl(idmap, dentry, type, acl) set_posix_acl(idmap, d_inode(dentry), type, acl)
#define filemap_lock_folio(mapping, index) (filemap_lock_folio(mapping, index) ?: ERR_PTR(-ENOENT))

static inline ssize_t rio_vfs_iter_write(struct file *file, struct iov_iter *from, loff_t *pos,
					 rwf_t flags)
{
	ssize_t ret;

	file_start_write(file);
	ret = vfs_iter_write(file, from, pos, flags);
	file_end_write(file);
	return ret;
}

#define vfs_iter_write			rio_vfs_iter_write

#endif
#endif
