/* SPDX-License-Identifier: GPL-2.0 */
/*
 * All that differs between kernels. The rest of Rio is written for the newest,
 * and this imitates that on the others, going by the results of probes.c. Where
 * a difference cannot be hidden, as in a method's signature, there is a RIO_
 * macro.
 *
 * Every header that declares a name which is redefined here is included first.
 */
#ifndef RIO_LIB_COMPAT_H
#define RIO_LIB_COMPAT_H

#include <linux/blkdev.h>
#include <linux/file.h>
#include <linux/fileattr.h>
#include <linux/fs.h>
#include <linux/hrtimer.h>
#include <linux/mount.h>
#include <linux/namei.h>
#include <linux/pagemap.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <linux/slab.h>
#include <linux/user_namespace.h>
#include <rio-probed.h>

#ifndef RIO_HAVE_LEASES_IN_FS_H
#include <linux/filelock.h>
#endif
#ifdef RIO_HAVE_PAGEVEC_H
#include <linux/pagevec.h>
#else
#include <linux/folio_batch.h>
#endif

/* Inodes and their methods */

#if !defined(RIO_HAVE_MNT_IDMAP) && !defined(RIO_HAVE_RENAME_ONE_IDMAP)
#define mnt_idmap			user_namespace
#define nop_mnt_idmap			init_user_ns
#define old_mnt_idmap			old_mnt_userns
#define new_mnt_idmap			new_mnt_userns
#endif

#ifndef RIO_HAVE_CTIME_ACCESSORS
#define inode_get_ctime(inode)		((inode)->i_ctime)
#define inode_set_ctime_to_ts(inode, t)	((inode)->i_ctime = (t))
#endif

#ifndef RIO_HAVE_MTIME_ACCESSORS
#define inode_get_atime(inode)		((inode)->i_atime)
#define inode_get_mtime(inode)		((inode)->i_mtime)
#define inode_set_atime_to_ts(inode, t)	((inode)->i_atime = (t))
#define inode_set_mtime_to_ts(inode, t)	((inode)->i_mtime = (t))
#endif

#ifndef RIO_HAVE_INODE_STATE_READ
#define inode_state_read_once(inode)	READ_ONCE((inode)->i_state)
#endif

#ifndef RIO_HAVE_DEFAULT_D_OP
#define set_default_d_op(sb, ops)	((sb)->s_d_op = (ops))
#endif

#ifndef RIO_HAVE_FILE_KATTR
#define file_kattr			fileattr
#endif

#if defined(RIO_HAVE_UPDATE_TIME_TYPE)
#define RIO_UPDATE_TIME_ARGS(flags)	enum fs_update_time type, unsigned int flags
#elif defined(RIO_HAVE_UPDATE_TIME_NOW)
#define RIO_UPDATE_TIME_ARGS(flags)	struct timespec64 *now, int flags
#else
#define RIO_UPDATE_TIME_ARGS(flags)	int flags
#endif

#ifdef RIO_HAVE_CREATE_EXCL
#define RIO_CREATE_ARGS(mode)		umode_t mode, bool excl
#else
#define RIO_CREATE_ARGS(mode)		umode_t mode
#endif

#ifdef RIO_HAVE_MKDIR_DENTRY
#define RIO_MKDIR_RESULT		struct dentry *
#define rio_mkdir_result(err)		ERR_PTR(err)
#else
#define RIO_MKDIR_RESULT		int
#define rio_mkdir_result(err)		(err)
#endif

/* ACLs */

#ifdef RIO_HAVE_GET_INODE_ACL
#define RIO_ACL_XATTR_HANDLERS
#define RIO_SET_ACL_TARGET		struct dentry
#define rio_acl_target_inode(target)	d_inode(target)
#else
#define RIO_ACL_XATTR_HANDLERS		&posix_acl_access_xattr_handler, \
					&posix_acl_default_xattr_handler,
#define RIO_SET_ACL_TARGET		struct inode
#define rio_acl_target_inode(target)	(target)
#define get_inode_acl			get_acl
#define set_posix_acl(idmap, dentry, type, acl) set_posix_acl(idmap, d_inode(dentry), type, acl)
#endif

#ifndef RIO_HAVE_ACL_XATTR_ALLOCATED
static inline void *rio_posix_acl_to_xattr(struct user_namespace *ns, const struct posix_acl *acl,
					   size_t *size, gfp_t gfp)
{
	void *value;

	*size = posix_acl_xattr_size(acl->a_count);
	value = kmalloc(*size, gfp);
	if (value)
		posix_acl_to_xattr(ns, acl, value, *size);
	return value;
}

#define posix_acl_to_xattr		rio_posix_acl_to_xattr
#endif

/* Names */

#ifndef RIO_HAVE_LOOKUP_QSTR
#define lookup_one(idmap, q, dir)		lookup_one(idmap, (q)->name, dir, (q)->len)
#define lookup_one_unlocked(idmap, q, dir)	lookup_one_unlocked(idmap, (q)->name, dir, (q)->len)
#endif

#ifndef RIO_HAVE_KERNEL_TMPFILE_OPEN
#define kernel_tmpfile_open		vfs_tmpfile_open
#endif

#ifndef RIO_HAVE_START_CREATING
static inline struct dentry *rio_start_creating(struct mnt_idmap *idmap, struct dentry *parent,
						struct qstr *name)
{
	struct dentry *child;

	inode_lock_nested(d_inode(parent), I_MUTEX_PARENT);
	child = lookup_one(idmap, name, parent);
	if (IS_ERR(child))
		inode_unlock(d_inode(parent));
	return child;
}

static inline void rio_end_creating(struct dentry *child)
{
	if (IS_ERR(child))
		return;
	inode_unlock(d_inode(child->d_parent));
	dput(child);
}

#define start_creating			rio_start_creating
#define end_creating			rio_end_creating
#endif

#ifndef RIO_HAVE_DIRECTORY_DELEGATIONS
/* A failure ends what start_creating() began. */
static inline struct dentry *rio_vfs_mkdir(struct mnt_idmap *idmap, struct inode *dir,
					   struct dentry *child, umode_t mode)
{
#ifdef RIO_HAVE_MKDIR_DENTRY
	child = vfs_mkdir(idmap, dir, child, mode);
	if (IS_ERR(child))
		inode_unlock(dir);
	return child;
#else
	int err = vfs_mkdir(idmap, dir, child, mode);

	if (!err)
		return child;
	end_creating(child);
	return ERR_PTR(err);
#endif
}

#define vfs_mkdir(idmap, dir, child, mode, ...)		rio_vfs_mkdir(idmap, dir, child, mode)
#define vfs_mknod(idmap, dir, child, mode, dev, ...)	vfs_mknod(idmap, dir, child, mode, dev)
#define vfs_symlink(idmap, dir, child, target, ...)	vfs_symlink(idmap, dir, child, target)
#define vfs_rmdir(idmap, dir, child, ...)		vfs_rmdir(idmap, dir, child)
#define vfs_create(idmap, child, mode, ...) \
	vfs_create(idmap, d_inode((child)->d_parent), child, mode, true)
#endif

/* What start_renaming() needs, and the parents in a form that every kernel has. */
struct rio_renaming {
	struct renamedata data;
	struct dentry *old_parent;
	struct dentry *new_parent;
};

static inline struct rio_renaming rio_renaming(struct dentry *old_parent,
					       struct dentry *new_parent, unsigned int flags)
{
	struct renamedata data = {
#ifdef RIO_HAVE_RENAME_ONE_IDMAP
		.mnt_idmap = &nop_mnt_idmap,
#else
		.old_mnt_idmap = &nop_mnt_idmap,
		.new_mnt_idmap = &nop_mnt_idmap,
#endif
#ifdef RIO_HAVE_RENAME_PARENTS
		.old_parent = old_parent,
		.new_parent = new_parent,
#else
		.old_dir = d_inode(old_parent),
		.new_dir = d_inode(new_parent),
#endif
		.flags = flags,
	};

	return (struct rio_renaming){ data, old_parent, new_parent };
}

#ifdef RIO_HAVE_START_RENAMING
#define rio_start_renaming(move, old, new)	start_renaming(&(move)->data, 0, old, new)
#define rio_end_renaming(move)			end_renaming(&(move)->data)
#else
static inline void rio_end_renaming(struct rio_renaming *move)
{
	unlock_rename(move->new_parent, move->old_parent);
	if (!IS_ERR(move->data.old_dentry))
		dput(move->data.old_dentry);
	if (!IS_ERR(move->data.new_dentry))
		dput(move->data.new_dentry);
}

static inline int rio_start_renaming(struct rio_renaming *move, struct qstr *old, struct qstr *new)
{
	struct dentry *trap = lock_rename(move->new_parent, move->old_parent);
	struct renamedata *data = &move->data;
	int err;

	if (IS_ERR(trap))
		return PTR_ERR(trap);
	data->old_dentry = lookup_one(&nop_mnt_idmap, old, move->old_parent);
	data->new_dentry = lookup_one(&nop_mnt_idmap, new, move->new_parent);
	err = PTR_ERR_OR_ZERO(data->old_dentry) ?: PTR_ERR_OR_ZERO(data->new_dentry);
	if (trap == data->old_dentry || trap == data->new_dentry)
		err = -EINVAL;
	if (err)
		rio_end_renaming(move);
	return err;
}
#endif

/* File data */

#ifdef RIO_HAVE_GENERIC_SPLICE_READ
#define filemap_splice_read		generic_file_splice_read
#endif

#ifdef RIO_HAVE_PAGEVEC
#define __folio_batch_release(batch)	__pagevec_release((struct pagevec *)(batch))
#endif

/* Up to 6.3 a missing page is NULL, which no probe can see. */
#define filemap_lock_folio(mapping, index) (filemap_lock_folio(mapping, index) ?: ERR_PTR(-ENOENT))

#ifndef RIO_HAVE_WRITE_NOT_STARTED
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

/* page_cache_ra_unbounded(), for a caller that does not hold the mapping's invalidate_lock. */
static inline void rio_start_readahead(struct readahead_control *control, unsigned long count)
{
#ifdef RIO_HAVE_VERITY_READAHEAD
	filemap_invalidate_lock_shared(control->mapping);
	page_cache_ra_unbounded(control, count, 0);
	filemap_invalidate_unlock_shared(control->mapping);
#else
	page_cache_ra_unbounded(control, count, 0);
#endif
}

/*
 * With READ_ONLY_THP_FOR_FS, anyone who can read a file can have its pages
 * collapsed into a huge one. The next open for writing then empties the file's
 * cache, registered pages and all. A mapping cannot opt out, but the collapse
 * gives up at the first page that ->release_folio will not release.
 *
 * So such a kernel is made to ask about every page, and is told no unless it is
 * reclaiming the page or dropping caches, for which @gfp is 0.
 */
static inline void rio_watch_for_collapse(struct address_space *mapping)
{
#if defined(CONFIG_READ_ONLY_THP_FOR_FS) && !defined(RIO_HAVE_RELEASE_ALWAYS)
#error "With CONFIG_READ_ONLY_THP_FOR_FS, Rio would lose data on this kernel. Use a later one."
#elif defined(CONFIG_READ_ONLY_THP_FOR_FS)
	mapping_set_release_always(mapping);
#endif
}

static inline bool rio_may_be_collapse(gfp_t gfp)
{
	return IS_ENABLED(CONFIG_READ_ONLY_THP_FOR_FS) && gfp && !(current->flags & PF_MEMALLOC);
}

/* Block devices */

#ifndef RIO_HAVE_BIO_INLINE_VECS
#define bio_inline_vecs(bio)		((bio)->bi_inline_vecs)
#endif

struct rio_claim {
	struct block_device *bdev;	/* NULL until claimed */
	void *handle;
	bool release_at_once;		/* only if no file system's lock is held */
};

#define RIO_CLAIM_MODE			(BLK_OPEN_READ | BLK_OPEN_WRITE)
#define RIO_CLAIM_FMODE			(FMODE_READ | FMODE_WRITE | FMODE_EXCL)

static inline int rio_claim_device(struct rio_claim *claim, const char *path)
{
#if defined(RIO_HAVE_BDEV_FILE)
	struct file *handle = bdev_file_open_by_path(path, RIO_CLAIM_MODE, claim, NULL);
	struct block_device *bdev = IS_ERR(handle) ? NULL : file_bdev(handle);
#elif defined(RIO_HAVE_BDEV_HANDLE)
	struct bdev_handle *handle = bdev_open_by_path(path, RIO_CLAIM_MODE, claim, NULL);
	struct block_device *bdev = IS_ERR(handle) ? NULL : handle->bdev;
#elif defined(RIO_HAVE_BLK_MODE)
	struct block_device *handle = blkdev_get_by_path(path, RIO_CLAIM_MODE, claim, NULL);
	struct block_device *bdev = handle;
#else
	struct block_device *handle = blkdev_get_by_path(path, RIO_CLAIM_FMODE, claim);
	struct block_device *bdev = handle;
#endif

	if (IS_ERR(handle))
		return PTR_ERR(handle);
	claim->handle = handle;
	claim->bdev = bdev;
	return 0;
}

static inline void rio_release_device(struct rio_claim *claim)
{
#if defined(RIO_HAVE_BDEV_FILE)
	if (claim->release_at_once)
		__fput_sync(claim->handle);
	else
		bdev_fput(claim->handle);
#elif defined(RIO_HAVE_BDEV_HANDLE)
	bdev_release(claim->handle);
#elif defined(RIO_HAVE_BLK_MODE)
	blkdev_put(claim->bdev, claim);
#else
	blkdev_put(claim->bdev, RIO_CLAIM_FMODE);
#endif
}

/* Timers and SysRq */

#ifndef RIO_HAVE_HRTIMER_SETUP
static inline void rio_hrtimer_setup(struct hrtimer *timer,
				     enum hrtimer_restart (*function)(struct hrtimer *timer),
				     clockid_t clock, enum hrtimer_mode mode)
{
	hrtimer_init(timer, clock, mode);
	timer->function = function;
}

#define hrtimer_setup			rio_hrtimer_setup
#endif

#ifdef RIO_HAVE_SYSRQ_U8
#define rio_sysrq_key_t			u8
#else
#define rio_sysrq_key_t			int
#endif

#endif
