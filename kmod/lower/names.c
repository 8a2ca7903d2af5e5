// SPDX-License-Identifier: GPL-2.0
#include <linux/file.h>
#include <linux/namei.h>

#include "kmod/core/fs.h"
#include "kmod/core/inode.h"
#include "kmod/lib/compat.h"
#include "access.h"
#include "names.h"

struct dentry *rio_lower_lookup(struct inode *dir, const struct dentry *dentry)
{
	return lookup_one_len_unlocked(dentry->d_name.name, RIO_I(dir)->lower, dentry->d_name.len);
}

/* Fails if somebody has changed the name behind Rio's back. */
static struct dentry *rio_lower_lookup_locked(struct inode *dir, struct dentry *dentry)
{
	struct inode *inode = d_inode(dentry);
	struct dentry *lower;

	lockdep_assert_held_write(&RIO_I(dir)->lower_inode->i_rwsem);
	lower = lookup_one_len(dentry->d_name.name, RIO_I(dir)->lower, dentry->d_name.len);
	if (IS_ERR(lower) || d_inode(lower) == (inode ? RIO_I(inode)->lower_inode : NULL))
		return lower;
	dput(lower);
	d_drop(dentry);
	return ERR_PTR(-ESTALE);
}

static int rio_lower_create_locked(struct inode *lower_dir, struct dentry *lower,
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

	err = rio_lower_lock(dir, I_MUTEX_PARENT);
	if (err)
		return ERR_PTR(err);
	lower = rio_lower_lookup_locked(dir, dentry);
	if (!IS_ERR(lower))
		err = rio_lower_create_locked(RIO_I(dir)->lower_inode, lower, creation);
	rio_lower_unlock(dir);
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

	err = rio_lower_want_write(RIO_FS(dir), &caller);
	if (err)
		return ERR_PTR(err);
	file = kernel_tmpfile_open(&nop_mnt_idmap, &path, mode,
				   O_WRONLY | O_LARGEFILE | (linkable ? 0 : O_EXCL),
				   current_cred());
	rio_lower_drop_write(RIO_FS(dir), caller);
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

	err = rio_lower_lock(dir, I_MUTEX_PARENT);
	if (err)
		return err;
	lower = rio_lower_lookup_locked(dir, dentry);
	err = PTR_ERR_OR_ZERO(lower);
	if (!err) {
		if (d_is_dir(lower))
			err = vfs_rmdir(&nop_mnt_idmap, lower_dir, lower);
		else
			err = vfs_unlink(&nop_mnt_idmap, lower_dir, lower, NULL);
		dput(lower);
	}
	rio_lower_unlock(dir);
	return err;
}

static int rio_lower_rename_locked(struct inode *old_dir, struct dentry *old_dentry,
				   struct inode *new_dir, struct dentry *new_dentry,
				   unsigned int flags, struct dentry *trap)
{
	struct renamedata data = {
		.old_mnt_idmap = &nop_mnt_idmap,
		.old_dir = RIO_I(old_dir)->lower_inode,
		.new_mnt_idmap = &nop_mnt_idmap,
		.new_dir = RIO_I(new_dir)->lower_inode,
		.flags = flags,
	};
	int err;

	data.old_dentry = rio_lower_lookup_locked(old_dir, old_dentry);
	if (IS_ERR(data.old_dentry))
		return PTR_ERR(data.old_dentry);
	data.new_dentry = rio_lower_lookup_locked(new_dir, new_dentry);
	err = PTR_ERR_OR_ZERO(data.new_dentry);
	if (!err) {
		/* The VFS has ruled out a loop in Rio's tree, so the lower one has been changed. */
		if (trap == data.old_dentry || trap == data.new_dentry)
			err = -ESTALE;
		else
			err = vfs_rename(&data);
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
		err = rio_lower_rename_locked(old_dir, old_dentry, new_dir, new_dentry, flags,
					      trap);
		unlock_rename(RIO_I(new_dir)->lower, RIO_I(old_dir)->lower);
	}
	mnt_drop_write(mnt);
	return err;
}
