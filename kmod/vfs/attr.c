// SPDX-License-Identifier: GPL-2.0
#include <linux/blkdev.h>
#include <linux/fileattr.h>

#include "kmod/core/fs.h"
#include "kmod/core/inode.h"
#include "kmod/dirty/budget.h"
#include "kmod/dirty/object.h"
#include "kmod/journal/operation.h"
#include "kmod/lib/compat.h"
#include "kmod/lower/access.h"
#include "kmod/lower/attributes.h"
#include "kmod/sched/sched.h"
#include "safesync/contents.h"
#include "attr.h"
#include "inode.h"
#include "mmap.h"
#include "resize.h"

#define ATTR_OWNER	(ATTR_UID | ATTR_GID)
#define ATTR_TIMES	(ATTR_ATIME | ATTR_MTIME | ATTR_ATIME_SET | ATTR_MTIME_SET)

int rio_permission(struct mnt_idmap *idmap, struct inode *inode, int mask)
{
	return inode_permission(&nop_mnt_idmap, RIO_I(inode)->lower_inode, mask);
}

/*
 * Until the checkpoint, only an estimate of st_blocks can be had. It errs on
 * the high side, because tar and cp take a file with too few blocks for a
 * sparse one.
 */
static u64 rio_estimate_blocks(struct inode *inode, u64 lower_blocks)
{
	u64 cut = rio_object_cut(&RIO_I(inode)->object);
	u64 kept = min(lower_blocks, PFN_UP(cut) * PAGE_SECTORS);
	u64 in_ram = atomic_long_read(&RIO_I(inode)->registered) * PAGE_SECTORS;
	u64 whole = PFN_UP((u64)i_size_read(inode)) * PAGE_SECTORS;

	return min(kept + in_ram, max(kept, whole));
}

int rio_getattr(struct mnt_idmap *idmap, const struct path *path, struct kstat *stat, u32 request,
		unsigned int flags)
{
	struct inode *inode = d_inode(path->dentry);
	struct path lower = rio_lower_path(inode);
	int err;

	err = vfs_getattr_nosec(&lower, stat, request, flags);
	if (err)
		return err;
	/*
	 * An inode in another btrfs subvolume keeps that subvolume's device
	 * number, because inode numbers are unique only within a subvolume.
	 */
	if (stat->dev == RIO_FS(inode)->lower_dev)
		stat->dev = inode->i_sb->s_dev;
	if (S_ISREG(inode->i_mode)) {
		stat->size = i_size_read(inode);
		stat->blocks = rio_estimate_blocks(inode, stat->blocks);
		stat->atime = inode_get_atime(inode);
		stat->mtime = inode_get_mtime(inode);
		stat->ctime = inode_get_ctime(inode);
	}
	return 0;
}

/* The VFS calls this only for the atime, since every one of Rio's inodes is S_NOCMTIME. */
int rio_update_time(struct inode *inode, RIO_UPDATE_TIME_ARGS(flags))
{
	struct path lower = rio_lower_path(inode);

	touch_atime(&lower);
	inode_set_atime_to_ts(inode, current_time(inode));
	return 0;
}

static int rio_setattr_below(struct inode *inode, const struct iattr *attr, unsigned int valid)
{
	struct rio_operation op = {
		.objects = { inode },
		.attributes_only = true,
		.pages = valid & ATTR_OWNER ? rio_budget_file_pages(inode) : 0,
	};
	struct iattr lower = *attr;
	int err;

	err = rio_op_begin(&op);
	if (err)
		return err;
	if (op.pages)
		err = rio_budget_transfer(inode, valid & ATTR_UID ? attr->ia_uid : inode->i_uid,
					  valid & ATTR_GID ? attr->ia_gid : inode->i_gid);
	/*
	 * The VFS has checked the caller's permission on Rio's inode. The
	 * change is forced below, because it may be the removal of a setuid bit
	 * after a write by somebody who could not chmod the file.
	 */
	lower.ia_valid = valid | ATTR_CTIME | ATTR_FORCE;
	if (!err)
		err = rio_lower_setattr(inode, &lower);
	if (!err) {
		rio_copy_attributes(inode);
		rio_op_record(&op, RIO_OP_SETATTR, inode, 0);
	}
	return rio_op_end(&op, err);
}

static int rio_setattr_in_ram(struct dentry *dentry, const struct iattr *attr)
{
	struct inode *inode = d_inode(dentry);
	bool resizes = attr->ia_valid & ATTR_SIZE && attr->ia_size != i_size_read(inode);
	int err;

	if (rio_lower_read_only(inode))
		return -EROFS;
	err = rio_commit_error(RIO_FS(inode));
	if (err)
		return err;
	err = rio_object_begin(dentry);
	if (err)
		return err;
	if (attr->ia_valid & ATTR_SIZE)
		err = rio_truncate(dentry, attr->ia_size);
	if (!err && resizes)
		rio_object_set_times(inode, NULL);
	if (!err)
		rio_object_set_times(inode, attr);
	rio_object_end(inode);
	if (err)
		return err;
	/* Replay would not be allowed to set an append-only file's times, so they go below now. */
	if (rio_writes_through(RIO_FS(inode)) || IS_APPEND(inode))
		return rio_sync_file(inode);
	return 0;
}

int rio_setattr(struct mnt_idmap *idmap, struct dentry *dentry, struct iattr *attr)
{
	bool regular = d_is_reg(dentry);
	unsigned int below;
	int err;

	err = setattr_prepare(idmap, dentry, attr);
	if (err)
		return err;
	/* A regular file's size and times wait in RAM. Everything else changes below at once. */
	below = attr->ia_valid & (ATTR_MODE | ATTR_OWNER | (regular ? 0 : ATTR_TIMES));
	if (!regular || !(attr->ia_valid & (ATTR_SIZE | ATTR_TIMES)))
		return rio_setattr_below(d_inode(dentry), attr, below);
	if (below) {
		err = rio_setattr_below(d_inode(dentry), attr, below);
		if (err)
			return err;
	}
	return rio_setattr_in_ram(dentry, attr);
}

int rio_fileattr_get(struct dentry *dentry, struct file_kattr *attr)
{
	return vfs_fileattr_get(RIO_I(d_inode(dentry))->lower, attr);
}

static int rio_check_fileattr(struct dentry *dentry, const struct file_kattr *attr)
{
	/* rio_inode_init() refuses an inode with these flags, so it could never be opened again. */
	if (attr->flags & (FS_CASEFOLD_FL | FS_DAX_FL) || attr->fsx_xflags & FS_XFLAG_DAX)
		return -EOPNOTSUPP;
	/* With these flags on the lower directory, replay could not write the marker there. */
	if (IS_ROOT(dentry) && attr->flags & (FS_IMMUTABLE_FL | FS_APPEND_FL))
		return -EPERM;
	return 0;
}

int rio_fileattr_set(struct mnt_idmap *idmap, struct dentry *dentry, struct file_kattr *attr)
{
	struct inode *inode = d_inode(dentry);
	struct rio_operation op = { .objects = { inode }, .pages = rio_budget_file_pages(inode) };
	int err;

	err = rio_check_fileattr(dentry, attr);
	if (err)
		return err;
	err = rio_quiesce(inode);
	if (err)
		return err;
	err = rio_op_begin(&op);
	if (!err) {
		/*
		 * The file may be moving into another project's quota. Other
		 * files' pages have been promised room there, so they take it
		 * first.
		 */
		err = op.pages ? rio_sync_file(inode) : 0;
		if (!err)
			err = rio_lower_fileattr_set(inode, attr);
		rio_copy_attributes(inode);
		rio_copy_fileattr(inode);
		err = rio_op_end(&op, err);
	}
	rio_unquiesce(inode);
	return err;
}

static const char *rio_get_link(struct dentry *dentry, struct inode *inode,
				struct delayed_call *done)
{
	return dentry ? vfs_get_link(RIO_I(inode)->lower, done) : ERR_PTR(-ECHILD);
}

const struct inode_operations rio_file_inode_operations = {
	RIO_ATTRIBUTE_OPERATIONS,
	.fileattr_get	= rio_fileattr_get,
	.fileattr_set	= rio_fileattr_set,
};

const struct inode_operations rio_symlink_inode_operations = {
	RIO_ATTRIBUTE_OPERATIONS,
	.get_link	= rio_get_link,
};

const struct inode_operations rio_special_inode_operations = {
	RIO_ATTRIBUTE_OPERATIONS,
};
