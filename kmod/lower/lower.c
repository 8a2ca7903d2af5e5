// SPDX-License-Identifier: GPL-2.0
#include <linux/cred.h>
#include <linux/file.h>
#include <linux/fs.h>
#include <linux/fileattr.h>
#include <linux/namei.h>
#include <linux/uio.h>
#include <linux/xattr.h>

#include "lower.h"

/*
 * For calls that the VFS has checked on Rio's side, and that a security module
 * would refuse on the lower mount, which has no path. These are the mounter's
 * credentials, but with the caller's ids and bound by the caller's quotas.
 */
static const struct cred *act_for_caller(struct rio_fs *fs)
{
	const struct cred *caller = override_creds(fs->cred);
	struct cred *agent = prepare_creds();

	revert_creds(caller);
	if (!agent)
		return NULL;
	agent->fsuid = caller->fsuid;
	agent->fsgid = caller->fsgid;
	set_groups(agent, caller->group_info);
	if (caller->user_ns != &init_user_ns || !cap_raised(caller->cap_effective, CAP_SYS_RESOURCE))
		cap_lower(agent->cap_effective, CAP_SYS_RESOURCE);
	caller = override_creds(agent);
	put_cred(agent);
	return caller;
}

static int want_write_for_caller(struct rio_fs *fs, const struct cred **caller)
{
	int err = mnt_want_write(fs->lower.mnt);

	if (err)
		return err;
	*caller = act_for_caller(fs);
	if (*caller)
		return 0;
	mnt_drop_write(fs->lower.mnt);
	return -ENOMEM;
}

static void drop_write_for_caller(struct rio_fs *fs, const struct cred *caller)
{
	revert_creds(caller);
	mnt_drop_write(fs->lower.mnt);
}

static int lock_for_change(struct rio_fs *fs, struct dentry *lower, unsigned int subclass)
{
	int err = mnt_want_write(fs->lower.mnt);

	if (!err)
		inode_lock_nested(d_inode(lower), subclass);
	return err;
}

static void unlock_after_change(struct rio_fs *fs, struct dentry *lower)
{
	inode_unlock(d_inode(lower));
	mnt_drop_write(fs->lower.mnt);
}

struct dentry *rio_lower_lookup(struct inode *dir, const struct dentry *dentry)
{
	return lookup_one_len_unlocked(dentry->d_name.name, RIO_I(dir)->lower, dentry->d_name.len);
}

/* Fails if somebody has changed the name behind Rio's back. */
static struct dentry *lookup_locked(struct inode *dir, struct dentry *dentry)
{
	struct inode *inode = d_inode(dentry);
	struct dentry *lower;

	lower = lookup_one_len(dentry->d_name.name, RIO_I(dir)->lower, dentry->d_name.len);
	if (IS_ERR(lower) || d_inode(lower) == (inode ? RIO_I(inode)->lower_inode : NULL))
		return lower;
	dput(lower);
	d_drop(dentry);
	return ERR_PTR(-ESTALE);
}

static int create_locked(struct inode *lower_dir, struct dentry *lower,
			 const struct rio_creation *creation)
{
	if (creation->link)
		return vfs_link(RIO_I(creation->link)->lower, &nop_mnt_idmap, lower_dir, lower,
				NULL);
	switch (creation->mode & S_IFMT) {
	case S_IFREG:
		return vfs_create(&nop_mnt_idmap, lower_dir, lower, creation->mode, true);
	case S_IFDIR:
		return vfs_mkdir(&nop_mnt_idmap, lower_dir, lower, creation->mode);
	case S_IFLNK:
		return vfs_symlink(&nop_mnt_idmap, lower_dir, lower, creation->target);
	default:
		return vfs_mknod(&nop_mnt_idmap, lower_dir, lower, creation->mode, creation->rdev);
	}
}

struct dentry *rio_lower_create(struct inode *dir, struct dentry *dentry,
				const struct rio_creation *creation)
{
	struct dentry *lower;
	int err;

	err = lock_for_change(RIO_FS(dir), RIO_I(dir)->lower, I_MUTEX_PARENT);
	if (err)
		return ERR_PTR(err);
	lower = lookup_locked(dir, dentry);
	if (!IS_ERR(lower))
		err = create_locked(RIO_I(dir)->lower_inode, lower, creation);
	unlock_after_change(RIO_FS(dir), RIO_I(dir)->lower);
	if (!err)
		return lower;
	dput(lower);
	return ERR_PTR(err);
}

struct dentry *rio_lower_tmpfile(struct inode *dir, umode_t mode, bool linkable)
{
	struct path path = rio_lower_path(dir);
	const struct cred *caller;
	struct dentry *lower;
	struct file *file;
	int err;

	err = want_write_for_caller(RIO_FS(dir), &caller);
	if (err)
		return ERR_PTR(err);
	file = kernel_tmpfile_open(&nop_mnt_idmap, &path, mode,
				   O_WRONLY | O_LARGEFILE | (linkable ? 0 : O_EXCL),
				   current_cred());
	drop_write_for_caller(RIO_FS(dir), caller);
	if (IS_ERR(file))
		return ERR_CAST(file);
	lower = dget(file->f_path.dentry);
	fput(file);
	return lower;
}

int rio_lower_remove(struct inode *dir, struct dentry *dentry)
{
	struct inode *lower_dir = RIO_I(dir)->lower_inode;
	struct dentry *lower;
	int err;

	err = lock_for_change(RIO_FS(dir), RIO_I(dir)->lower, I_MUTEX_PARENT);
	if (err)
		return err;
	lower = lookup_locked(dir, dentry);
	err = PTR_ERR_OR_ZERO(lower);
	if (!err) {
		if (d_is_dir(lower))
			err = vfs_rmdir(&nop_mnt_idmap, lower_dir, lower);
		else
			err = vfs_unlink(&nop_mnt_idmap, lower_dir, lower, NULL);
		dput(lower);
	}
	unlock_after_change(RIO_FS(dir), RIO_I(dir)->lower);
	return err;
}

static int rename_locked(struct inode *old_dir, struct dentry *old_dentry, struct inode *new_dir,
			 struct dentry *new_dentry, unsigned int flags, struct dentry *trap)
{
	struct renamedata data = {
		.old_mnt_idmap = &nop_mnt_idmap,
		.old_dir = RIO_I(old_dir)->lower_inode,
		.new_mnt_idmap = &nop_mnt_idmap,
		.new_dir = RIO_I(new_dir)->lower_inode,
		.flags = flags,
	};
	int err;

	data.old_dentry = lookup_locked(old_dir, old_dentry);
	if (IS_ERR(data.old_dentry))
		return PTR_ERR(data.old_dentry);
	data.new_dentry = lookup_locked(new_dir, new_dentry);
	err = PTR_ERR_OR_ZERO(data.new_dentry);
	if (!err) {
		err = trap == data.old_dentry || trap == data.new_dentry ? -ESTALE :
									   vfs_rename(&data);
		dput(data.new_dentry);
	}
	dput(data.old_dentry);
	return err;
}

int rio_lower_rename(struct inode *old_dir, struct dentry *old_dentry, struct inode *new_dir,
		     struct dentry *new_dentry, unsigned int flags)
{
	struct vfsmount *mnt = RIO_FS(old_dir)->lower.mnt;
	struct dentry *trap;
	int err;

	err = mnt_want_write(mnt);
	if (err)
		return err;
	trap = lock_rename(RIO_I(new_dir)->lower, RIO_I(old_dir)->lower);
	err = PTR_ERR_OR_ZERO(trap);
	if (!err) {
		err = rename_locked(old_dir, old_dentry, new_dir, new_dentry, flags, trap);
		unlock_rename(RIO_I(new_dir)->lower, RIO_I(old_dir)->lower);
	}
	mnt_drop_write(mnt);
	return err;
}

static int change_attributes(struct inode *inode, struct iattr *attr)
{
	struct dentry *lower = RIO_I(inode)->lower;
	int err;

	err = lock_for_change(RIO_FS(inode), lower, I_MUTEX_NORMAL);
	if (err)
		return err;
	err = notify_change(&nop_mnt_idmap, lower, attr, NULL);
	unlock_after_change(RIO_FS(inode), lower);
	return err;
}

int rio_lower_setattr(struct inode *inode, struct iattr *attr)
{
	int err;

	if (!S_ISREG(inode->i_mode) || !(attr->ia_valid & ATTR_MODE) || !is_sxid(attr->ia_mode))
		return change_attributes(inode, attr);
	/* This clears S_NOSEC, which rio_lower_write() relies on. */
	rio_lock_writeback(inode);
	err = change_attributes(inode, attr);
	rio_unlock_writeback(inode);
	return err;
}

/* The owner may set a file's times without write permission, so the VFS has not asked. */
bool rio_lower_read_only(struct inode *inode)
{
	struct inode *lower = RIO_I(inode)->lower_inode;

	return IS_RDONLY(lower) || (lower->i_op->permission &&
				    lower->i_op->permission(&nop_mnt_idmap, lower, MAY_WRITE) == -EROFS);
}

int rio_lower_truncate(struct inode *inode, loff_t size)
{
	struct iattr attr = { .ia_valid = ATTR_SIZE, .ia_size = size };

	return change_attributes(inode, &attr);
}

/* Goes around notify_change(), which would put the present time in place of the ctime. */
int rio_lower_copy_times(struct inode *inode)
{
	struct dentry *lower = RIO_I(inode)->lower;
	struct iattr attr = { .ia_valid = ATTR_ATIME | ATTR_MTIME | ATTR_CTIME | ATTR_FORCE };
	int err;

	err = lock_for_change(RIO_FS(inode), lower, I_MUTEX_NORMAL);
	if (err)
		return err;
	attr.ia_atime = inode_get_atime(inode);
	attr.ia_mtime = inode_get_mtime(inode);
	attr.ia_ctime = inode_get_ctime(inode);
	err = d_inode(lower)->i_op->setattr(&nop_mnt_idmap, lower, &attr);
	unlock_after_change(RIO_FS(inode), lower);
	return err;
}

int rio_lower_set_acl(struct inode *inode, struct posix_acl *acl, int type)
{
	struct dentry *lower = RIO_I(inode)->lower;
	int err;

	err = lock_for_change(RIO_FS(inode), lower, I_MUTEX_NORMAL);
	if (err)
		return err;
	err = set_posix_acl(&nop_mnt_idmap, lower, type, acl);
	unlock_after_change(RIO_FS(inode), lower);
	return err;
}

int rio_lower_fileattr_set(struct inode *inode, struct fileattr *attr)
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

	err = want_write_for_caller(fs, &caller);
	if (err)
		return err;
	if (value)
		err = vfs_setxattr(&nop_mnt_idmap, lower, name, value, size, flags);
	else
		err = vfs_removexattr(&nop_mnt_idmap, lower, name);
	drop_write_for_caller(fs, caller);
	return err;
}

struct file *rio_lower_open(struct inode *inode, int flags)
{
	const struct cred *caller = override_creds(RIO_FS(inode)->cred);
	struct path path = rio_lower_path(inode);
	struct file *lower;

	/* A checkpoint is that writer or waits for it, and must not wait for a lease to end. */
	if (flags & O_WRONLY)
		flags |= O_NONBLOCK;
	lower = dentry_open(&path, flags | O_LARGEFILE | O_NOATIME, current_cred());
	revert_creds(caller);
	return lower == ERR_PTR(-EWOULDBLOCK) ? ERR_PTR(-ETXTBSY) : lower;
}

struct file *rio_lower_file(struct file *file)
{
	struct file *lower = READ_ONCE(file->private_data), *rival;

	if (lower)
		return lower;
	lower = rio_lower_open(file_inode(file), O_RDONLY);
	rival = IS_ERR(lower) ? NULL : cmpxchg(&file->private_data, NULL, lower);
	if (!rival)
		return lower;
	fput(lower);
	return rival;
}

int rio_lower_release(struct inode *inode, struct file *file)
{
	if (file->private_data)
		fput(file->private_data);
	return 0;
}

int rio_lower_iterate(struct inode *dir, struct file *lower, struct dir_context *context)
{
	const struct cred *caller = override_creds(RIO_FS(dir)->cred);
	int err = iterate_dir(lower, context);

	revert_creds(caller);
	return err;
}

int rio_lower_write(struct inode *inode, struct file *lower, const struct bio_vec *pages,
		    unsigned int count, size_t bytes, loff_t pos)
{
	unsigned int sync = file_inode(lower)->i_flags & S_SYNC;
	const struct cred *caller = act_for_caller(RIO_FS(inode));
	struct iov_iter from;
	ssize_t written = 0;

	lockdep_assert_held(&RIO_I(inode)->writeback_lock);
	if (!caller)
		return -ENOMEM;
	RIO_I(inode)->lower_changed = true;
	atomic_long_add(count, &RIO_FS(inode)->sysfs.pages_copied);
	iov_iter_bvec(&from, WRITE, pages, count, bytes);
	/*
	 * Privileges were removed, where due, when the data was first written, and
	 * chattr +S would have this file synced ahead of the marker.
	 */
	inode_set_flags(file_inode(lower), S_NOSEC, S_NOSEC | S_SYNC);
	while (bytes && written >= 0) {
		written = vfs_iter_write(lower, &from, &pos, 0) ?: -EIO;
		bytes -= max_t(ssize_t, written, 0);
	}
	inode_set_flags(file_inode(lower), sync, S_NOSEC | S_SYNC);
	revert_creds(caller);
	return min_t(ssize_t, written, 0);
}

int rio_lower_fallocate(struct inode *inode, int mode, loff_t offset, loff_t length)
{
	struct file *lower = rio_lower_open(inode, O_WRONLY);
	const struct cred *caller;
	int err = -ENOMEM;

	lockdep_assert_held(&RIO_I(inode)->writeback_lock);
	if (IS_ERR(lower))
		return PTR_ERR(lower);
	RIO_I(inode)->lower_changed = true;
	caller = act_for_caller(RIO_FS(inode));
	if (caller) {
		err = vfs_fallocate(lower, mode, offset, length);
		revert_creds(caller);
	}
	fput(lower);
	return err;
}

int rio_lower_flush(struct inode *inode, errseq_t *seen)
{
	struct address_space *mapping = RIO_I(inode)->lower_inode->i_mapping;
	int err = filemap_write_and_wait(mapping);

	/* Whoever else waited for the lower file may have taken the error that we need. */
	err = errseq_check_and_advance(&mapping->wb_err, seen) ?: err;
	invalidate_mapping_pages(mapping, 0, ULONG_MAX);
	return err;
}

/* Never a single file: ext4's fast commits and btrfs's log tree do not keep the order. */
int rio_lower_sync(struct rio_fs *fs)
{
	struct super_block *sb = fs->lower.mnt->mnt_sb;
	int err;

	down_read(&sb->s_umount);
	err = sync_filesystem(sb);
	if (!err && sb_rdonly(sb))
		err = -EROFS;
	up_read(&sb->s_umount);
	return err;
}
