// SPDX-License-Identifier: GPL-2.0
#include "kmod/core/inode.h"
#include "kmod/dirty/object.h"
#include "kmod/journal/operation.h"
#include "kmod/lib/compat.h"
#include "kmod/lower/names.h"
#include "kmod/sched/pin.h"
#include "safesync/contents.h"
#include "attr.h"
#include "cache.h"
#include "dir.h"
#include "file.h"
#include "inode.h"
#include "namei.h"
#include "xattr.h"

/* A block for the name, and one for a new directory's entries or a symlink's text. */
#define NAME_PAGES 2

static void rio_set_operations(struct inode *inode)
{
	switch (inode->i_mode & S_IFMT) {
	case S_IFREG:
		inode->i_op = &rio_file_inode_operations;
		inode->i_fop = &rio_file_operations;
		inode->i_mapping->a_ops = &rio_address_space_operations;
		rio_watch_for_collapse(inode->i_mapping);
		break;
	case S_IFDIR:
		inode->i_op = &rio_dir_inode_operations;
		inode->i_fop = &rio_dir_operations;
		break;
	case S_IFLNK:
		inode->i_op = &rio_symlink_inode_operations;
		break;
	default:
		inode->i_op = &rio_special_inode_operations;
		init_special_inode(inode, inode->i_mode, RIO_I(inode)->lower_inode->i_rdev);
	}
}

static int rio_inode_test(struct inode *inode, void *lower)
{
	return RIO_I(inode)->lower_inode == lower;
}

static int rio_inode_set(struct inode *inode, void *lower)
{
	RIO_I(inode)->lower_inode = lower;
	return 0;
}

struct inode *rio_iget(struct super_block *sb, struct dentry *lower)
{
	struct inode *inode;
	int err;

	inode = iget5_locked(sb, (unsigned long)d_inode(lower), rio_inode_test, rio_inode_set,
			     d_inode(lower));
	if (!inode || !(inode_state_read_once(inode) & I_NEW)) {
		dput(lower);
		return inode ?: ERR_PTR(-ENOMEM);
	}
	err = rio_inode_init(inode, lower);
	if (err) {
		iget_failed(inode);
		return ERR_PTR(err);
	}
	rio_set_operations(inode);
	unlock_new_inode(inode);
	return inode;
}

/* Returns NULL if there is no such name. */
static struct inode *rio_lookup_inode(struct inode *dir, const struct dentry *dentry)
{
	struct dentry *lower = rio_lower_lookup(dir, dentry);

	if (IS_ERR(lower))
		return ERR_CAST(lower);
	if (d_really_is_positive(lower))
		return rio_iget(dir->i_sb, lower);
	dput(lower);
	return NULL;
}

static struct dentry *rio_lookup(struct inode *dir, struct dentry *dentry, unsigned int flags)
{
	return d_splice_alias(rio_lookup_inode(dir, dentry), dentry);
}

/*
 * For an error that came after the lower file system had made the change. The
 * dentry no longer tells the truth, so the next lookup must ask below. Returns
 * @err.
 */
static int rio_forget_name(struct dentry *dentry, int err)
{
	d_drop(dentry);
	return err;
}

static void rio_record_creation(struct rio_operation *op, struct inode *dir, struct dentry *dentry,
				struct inode *inode)
{
	rio_op_record(op, RIO_OP_CREATE, inode, 0);
	rio_op_add_name(op, RIO_FIELD_NAME, dir, dentry);
	rio_record_xattrs(op, inode);
}

static int rio_create_object(struct inode *dir, struct dentry *dentry,
			     const struct rio_creation *creation)
{
	struct rio_operation op = {
		.dirs = { dir },
		.names = { dentry },
		.creates = true,
		.pages = NAME_PAGES,
	};
	struct dentry *lower;
	struct inode *inode;
	int err;

	err = rio_op_begin(&op);
	if (err)
		return err;
	lower = rio_lower_create(dir, dentry, creation);
	if (IS_ERR(lower))
		return rio_op_end(&op, PTR_ERR(lower));
	rio_copy_attributes(dir);
	inode = rio_iget(dir->i_sb, lower);
	if (IS_ERR(inode)) {
		/* The name exists below and has no record, so this commits it. */
		err = rio_op_end(&op, 0);
		return rio_forget_name(dentry, err ?: PTR_ERR(inode));
	}

	rio_record_creation(&op, dir, dentry, inode);
	if (creation->target)
		rio_op_add_copy(&op, RIO_FIELD_TARGET, creation->target, strlen(creation->target));
	rio_op_set_newborn(&op, inode, NULL);
	err = rio_op_end(&op, 0);
	if (err) {
		iput(inode);
		return rio_forget_name(dentry, err);
	}
	d_instantiate(dentry, inode);
	return 0;
}

static int rio_mknod(struct mnt_idmap *idmap, struct inode *dir, struct dentry *dentry,
		     umode_t mode, dev_t rdev)
{
	return rio_create_object(dir, dentry, &(struct rio_creation){ .mode = mode, .rdev = rdev });
}

static int rio_create(struct mnt_idmap *idmap, struct inode *dir, struct dentry *dentry,
		      RIO_CREATE_ARGS(mode))
{
	return rio_mknod(idmap, dir, dentry, mode | S_IFREG, 0);
}

static RIO_MKDIR_RESULT rio_mkdir(struct mnt_idmap *idmap, struct inode *dir,
				  struct dentry *dentry, umode_t mode)
{
	return rio_mkdir_result(rio_mknod(idmap, dir, dentry, mode | S_IFDIR, 0));
}

static int rio_symlink(struct mnt_idmap *idmap, struct inode *dir, struct dentry *dentry,
		       const char *target)
{
	return rio_create_object(dir, dentry,
				 &(struct rio_creation){ .mode = S_IFLNK, .target = target });
}

static int rio_tmpfile(struct mnt_idmap *idmap, struct inode *dir, struct file *file, umode_t mode)
{
	struct rio_operation op = { .dirs = { dir }, .creates = true, .pages = 1 };
	struct dentry *lower;
	struct inode *inode;
	int err;

	err = rio_op_begin(&op);
	if (err)
		return err;
	lower = rio_lower_tmpfile(dir, file->f_path.dentry, mode, !(file->f_flags & O_EXCL));
	inode = IS_ERR(lower) ? ERR_CAST(lower) : rio_iget(dir->i_sb, lower);
	if (IS_ERR(inode))
		return rio_op_end(&op, PTR_ERR(inode));

	rio_op_record(&op, RIO_OP_TMPFILE, inode, 0);
	rio_op_set_newborn(&op, inode, NULL);
	err = rio_op_end(&op, 0);
	if (err) {
		iput(inode);
		return err;
	}
	set_nlink(inode, 1);		/* for d_tmpfile() to take away */
	d_tmpfile(file, inode);
	return finish_open_simple(file, 0);
}

/*
 * Until its first link is committed, a crash deletes an O_TMPFILE from the lower
 * disk. Replay can make it again only if all of it is still in RAM.
 */
static void rio_record_first_link(struct rio_operation *op, struct inode *dir,
				  struct dentry *dentry, struct inode *inode)
{
	lockdep_assert_held(&RIO_I(inode)->writeback_lock);
	if (RIO_I(inode)->lower_changed || !RIO_I(inode)->ref.birth)
		return;
	rio_record_creation(op, dir, dentry, inode);
	rio_op_log(op);
	rio_pin(inode);
}

static int rio_link(struct dentry *old_dentry, struct inode *dir, struct dentry *dentry)
{
	struct inode *inode = d_inode(old_dentry);
	struct rio_operation op = {
		.dirs = { dir },
		.names = { dentry },
		.objects = { inode },
		.pages = NAME_PAGES,
	};
	bool first = !inode->i_nlink;
	struct dentry *lower;
	int err;

	err = rio_op_begin(&op);
	if (err)
		return err;
	/* No checkpoint may write the file between our look at lower_changed and its record. */
	if (first)
		rio_lock_writeback(inode);
	lower = rio_lower_create(dir, dentry, &(struct rio_creation){ .link = inode });
	err = PTR_ERR_OR_ZERO(lower);
	if (!err) {
		dput(lower);
		rio_copy_attributes(dir);
		rio_copy_attributes(inode);
		if (first) {
			rio_record_first_link(&op, dir, dentry, inode);
		} else {
			rio_op_record(&op, RIO_OP_LINK, inode, 0);
			rio_op_add_name(&op, RIO_FIELD_NAME, dir, dentry);
		}
	}
	if (first)
		rio_unlock_writeback(inode);

	err = rio_op_end(&op, err);
	if (err)
		return rio_forget_name(dentry, err);
	rio_op_note_link(inode);
	rio_object_relabel(inode, dentry);
	ihold(inode);
	d_instantiate(dentry, inode);
	return 0;
}

/*
 * A file that loses its last name while it is open keeps its slot. An empty
 * label tells replay that it need not search the tree for that file.
 */
static void rio_clear_label(struct dentry *dentry)
{
	if (!d_inode(dentry)->i_nlink && d_count(dentry) > 1)
		rio_object_relabel(d_inode(dentry), dentry);
}

static int rio_remove(struct inode *dir, struct dentry *dentry)
{
	struct inode *inode = d_inode(dentry);
	struct rio_operation op = {
		.dirs = { dir },
		.names = { dentry },
		.objects = { inode },
		.unlinked = inode,
	};
	int err;

	err = rio_op_begin(&op);
	if (err)
		return err;
	err = rio_lower_remove(dir, dentry);
	if (err)
		return rio_op_end(&op, err);
	rio_copy_attributes(dir);
	rio_copy_attributes(inode);
	rio_op_record(&op, RIO_OP_REMOVE, inode, 0);
	rio_op_add_name(&op, RIO_FIELD_NAME, dir, dentry);
	err = rio_op_end(&op, 0);
	if (err)
		return rio_forget_name(dentry, err);
	rio_clear_label(dentry);
	return 0;
}

/* Returns the whiteout's inode, for the caller to put once the operation has ended. */
static struct inode *rio_record_whiteout(struct rio_operation *op, struct inode *dir,
					 struct dentry *dentry)
{
	struct inode *inode = rio_lookup_inode(dir, dentry);
	struct rio_whiteout *field;

	if (IS_ERR_OR_NULL(inode)) {
		rio_op_discard(op);
		return NULL;
	}
	field = rio_op_add(op, RIO_FIELD_WHITEOUT, sizeof(*field));
	if (field) {
		field->ref = RIO_I(inode)->ref;
		field->uid = cpu_to_le32(i_uid_read(inode));
		field->gid = cpu_to_le32(i_gid_read(inode));
		rio_op_set_newborn(op, inode, &field->ref);
	}
	return inode;
}

static int rio_rename(struct mnt_idmap *idmap, struct inode *old_dir, struct dentry *old_dentry,
		      struct inode *new_dir, struct dentry *new_dentry, unsigned int flags)
{
	struct inode *inode = d_inode(old_dentry), *other = d_inode(new_dentry);
	struct rio_operation op = {
		.dirs = { new_dir, old_dir },
		.names = { new_dentry, old_dentry },
		.objects = { inode, other },
		.unlinked = flags & RENAME_EXCHANGE ? NULL : other,
		.pages = NAME_PAGES,
	};
	struct inode *whiteout = NULL;
	int err;

	if (flags & ~(RENAME_NOREPLACE | RENAME_EXCHANGE | RENAME_WHITEOUT))
		return -EINVAL;
	err = rio_op_begin(&op);
	if (err)
		return err;
	err = rio_lower_rename(old_dir, old_dentry, new_dir, new_dentry, flags);
	if (err)
		return rio_op_end(&op, err);
	rio_copy_attributes(old_dir);
	rio_copy_attributes(new_dir);
	/*
	 * The VFS does not always lock a directory that is being moved, so its
	 * attributes cannot be copied here. Only its ctime has changed, and
	 * stat reads that from below.
	 */
	if (!S_ISDIR(inode->i_mode))
		rio_copy_attributes(inode);
	if (other && !(S_ISDIR(other->i_mode) && flags & RENAME_EXCHANGE))
		rio_copy_attributes(other);

	rio_op_record(&op, RIO_OP_RENAME, inode, flags);
	rio_op_add_name(&op, RIO_FIELD_NAME, old_dir, old_dentry);
	rio_op_add_name(&op, RIO_FIELD_NEW_NAME, new_dir, new_dentry);
	if (other)
		rio_op_add_copy(&op, RIO_FIELD_OTHER, &RIO_I(other)->ref, sizeof(struct rio_ref));
	if (flags & RENAME_WHITEOUT)
		whiteout = rio_record_whiteout(&op, old_dir, old_dentry);
	err = rio_op_end(&op, 0);
	iput(whiteout);
	if (err) {
		rio_forget_name(new_dentry, err);
		return rio_forget_name(old_dentry, err);
	}

	rio_object_relabel(inode, new_dentry);
	if (flags & RENAME_EXCHANGE)
		rio_object_relabel(other, old_dentry);
	else if (other)
		rio_clear_label(new_dentry);
	return 0;
}

const struct inode_operations rio_dir_inode_operations = {
	RIO_ATTRIBUTE_OPERATIONS,
	.fileattr_get	= rio_fileattr_get,
	.fileattr_set	= rio_fileattr_set,
	.lookup		= rio_lookup,
	.create		= rio_create,
	.mknod		= rio_mknod,
	.mkdir		= rio_mkdir,
	.symlink	= rio_symlink,
	.tmpfile	= rio_tmpfile,
	.link		= rio_link,
	.unlink		= rio_remove,
	.rmdir		= rio_remove,
	.rename		= rio_rename,
};
