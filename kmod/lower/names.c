// SPDX-License-Identifier: GPL-2.0
#include <linux/file.h>
#include <linux/namei.h>
#include <linux/security.h>

#include "kmod/core/fs.h"
#include "kmod/core/inode.h"
#include "kmod/lib/compat.h"
#include "access.h"
#include "names.h"

/* A lookup stores a hash in the name, so it gets a copy. */
static struct qstr rio_name_of(const struct dentry *dentry)
{
	return (struct qstr)QSTR_INIT(dentry->d_name.name, dentry->d_name.len);
}

struct dentry *rio_lower_lookup(struct inode *dir, const struct dentry *dentry)
{
	struct qstr name = rio_name_of(dentry);

	return lookup_one_unlocked(&nop_mnt_idmap, &name, RIO_I(dir)->lower);
}

/* Fails if somebody has changed the name behind Rio's back. */
static int rio_lower_check_name(struct dentry *dentry, const struct dentry *lower)
{
	struct inode *inode = d_inode(dentry);

	if (d_inode(lower) == (inode ? RIO_I(inode)->lower_inode : NULL))
		return 0;
	d_drop(dentry);
	return -ESTALE;
}

/* @lower may be an error, as a failed vfs_mkdir() leaves it. */
static void rio_lower_end_change(struct inode *dir, struct dentry *lower)
{
	rio_lower_note_ctime(dir);
	end_creating(lower);
	mnt_drop_write(RIO_FS(dir)->lower.mnt);
}

/* Takes write access, locks the lower directory, and returns its dentry for the name. */
static struct dentry *rio_lower_begin_change(struct inode *dir, struct dentry *dentry)
{
	struct qstr name = rio_name_of(dentry);
	struct dentry *lower;
	int err;

	err = mnt_want_write(RIO_FS(dir)->lower.mnt);
	if (err)
		return ERR_PTR(err);
	lower = start_creating(&nop_mnt_idmap, RIO_I(dir)->lower, &name);
	err = IS_ERR(lower) ? PTR_ERR(lower) : rio_lower_check_name(dentry, lower);
	if (err) {
		rio_lower_end_change(dir, lower);
		return ERR_PTR(err);
	}
	rio_lower_note_ctime(dir);
	return lower;
}

static int rio_lower_create_locked(struct inode *lower_dir, struct dentry **lower,
				   const struct rio_creation *creation)
{
	if (creation->link)
		return vfs_link(RIO_I(creation->link)->lower, &nop_mnt_idmap, lower_dir, *lower,
				NULL);
	switch (creation->mode & S_IFMT) {
	case S_IFREG:
		return vfs_create(&nop_mnt_idmap, *lower, creation->mode, NULL);
	case S_IFDIR:
		*lower = vfs_mkdir(&nop_mnt_idmap, lower_dir, *lower, creation->mode, NULL);
		return PTR_ERR_OR_ZERO(*lower);
	case S_IFLNK:
		return vfs_symlink(&nop_mnt_idmap, lower_dir, *lower, creation->target, NULL);
	default:
		return vfs_mknod(&nop_mnt_idmap, lower_dir, *lower, creation->mode, creation->rdev,
				 NULL);
	}
}

struct dentry *rio_lower_create(struct inode *dir, struct dentry *dentry,
				const struct rio_creation *creation)
{
	struct dentry *lower = rio_lower_begin_change(dir, dentry), *created;
	int err;

	if (IS_ERR(lower))
		return lower;
	err = rio_lower_create_locked(RIO_I(dir)->lower_inode, &lower, creation);
	created = err ? ERR_PTR(err) : dget(lower);
	rio_lower_end_change(dir, lower);
	return created;
}

static struct file *rio_lower_open_tmpfile(struct inode *dir, struct dentry *dentry, umode_t mode,
					   bool linkable, const struct cred *caller)
{
	struct path path = rio_lower_path(dir);
	struct qstr name = rio_name_of(dentry);
	int err;

	/*
	 * The file must get the security label that the caller's would. Nobody
	 * else has seen the present credentials yet, so they can be changed.
	 */
	err = security_dentry_create_files_as(dentry, mode, &name, caller,
					      (struct cred *)current_cred());
	if (err)
		return ERR_PTR(err);
	return kernel_tmpfile_open(&nop_mnt_idmap, &path, mode,
				   O_WRONLY | O_LARGEFILE | (linkable ? 0 : O_EXCL),
				   current_cred());
}

struct dentry *rio_lower_tmpfile(struct inode *dir, struct dentry *dentry, umode_t mode,
				 bool linkable)
{
	const struct cred *caller;
	struct dentry *lower;
	struct file *file;
	int err;

	err = rio_lower_want_write(RIO_FS(dir), &caller);
	if (err)
		return ERR_PTR(err);
	file = rio_lower_open_tmpfile(dir, dentry, mode, linkable, caller);
	rio_lower_drop_write(RIO_FS(dir), caller);
	if (IS_ERR(file))
		return ERR_CAST(file);
	lower = dget(file->f_path.dentry);
	fput(file);
	return lower;
}

int rio_lower_remove(struct inode *dir, struct dentry *dentry)
{
	struct dentry *lower = rio_lower_begin_change(dir, dentry);
	struct inode *lower_dir = RIO_I(dir)->lower_inode;
	int err;

	if (IS_ERR(lower))
		return PTR_ERR(lower);
	if (d_is_dir(lower))
		err = vfs_rmdir(&nop_mnt_idmap, lower_dir, lower, NULL);
	else
		err = vfs_unlink(&nop_mnt_idmap, lower_dir, lower, NULL);
	rio_lower_end_change(dir, lower);
	return err;
}

static int rio_lower_move(struct rio_renaming *move, struct dentry *old_dentry,
			  struct dentry *new_dentry)
{
	struct qstr old = rio_name_of(old_dentry), new = rio_name_of(new_dentry);
	int err = rio_start_renaming(move, &old, &new);

	/* The VFS has ruled these out in Rio's tree, so the lower one has been changed. */
	if (err == -ENOENT || err == -EEXIST || err == -EINVAL || err == -ENOTEMPTY) {
		d_drop(old_dentry);
		d_drop(new_dentry);
		return -ESTALE;
	}
	if (err)
		return err;
	err = rio_lower_check_name(old_dentry, move->data.old_dentry);
	if (!err)
		err = rio_lower_check_name(new_dentry, move->data.new_dentry);
	if (!err)
		err = vfs_rename(&move->data);
	rio_end_renaming(move);
	return err;
}

int rio_lower_rename(struct inode *old_dir, struct dentry *old_dentry, struct inode *new_dir,
		     struct dentry *new_dentry, unsigned int flags)
{
	struct rio_renaming move = rio_renaming(RIO_I(old_dir)->lower, RIO_I(new_dir)->lower, flags);
	struct vfsmount *mnt = RIO_FS(old_dir)->lower.mnt;
	int err;

	err = mnt_want_write(mnt);
	if (err)
		return err;
	err = rio_lower_move(&move, old_dentry, new_dentry);
	mnt_drop_write(mnt);
	return err;
}
