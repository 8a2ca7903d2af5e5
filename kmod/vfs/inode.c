// SPDX-License-Identifier: GPL-2.0
#include <linux/exportfs.h>
#include <linux/fs.h>
#include <linux/fileattr.h>
#include <linux/slab.h>

#include "kmod/core/fs.h"
#include "kmod/core/inode.h"
#include "kmod/dirty/budget.h"
#include "kmod/dirty/delta.h"
#include "kmod/dirty/object.h"
#include "kmod/dirty/page.h"
#include "kmod/journal/marker.h"
#include "kmod/lib/compat.h"
#include "kmod/lower/data.h"
#include "kmod/sched/pin.h"
#include "kmod/sched/sched.h"
#include "safesync/contents.h"
#include "inode.h"

#define MIRRORED_FLAGS (S_APPEND | S_IMMUTABLE | S_DIRSYNC | S_NOATIME)

static struct kmem_cache *inode_cache;

static void rio_inode_init_once(void *object)
{
	struct rio_inode *ri = object;

	inode_init_once(&ri->vfs);
}

int rio_inode_cache_init(void)
{
	inode_cache = kmem_cache_create("rio_inode", sizeof(struct rio_inode), 0,
					SLAB_RECLAIM_ACCOUNT | SLAB_ACCOUNT, rio_inode_init_once);
	return inode_cache ? 0 : -ENOMEM;
}

void rio_inode_cache_exit(void)
{
	rcu_barrier();
	kmem_cache_destroy(inode_cache);
}

struct inode *rio_alloc_inode(struct super_block *sb)
{
	struct rio_inode *ri = alloc_inode_sb(sb, inode_cache, GFP_KERNEL);

	if (!ri)
		return NULL;
	memset(ri, 0, offsetof(struct rio_inode, vfs));
	INIT_LIST_HEAD(&ri->pinned);
	rio_object_init(&ri->object);
	mutex_init(&ri->writeback_lock);
	xa_init(&ri->held);
	return &ri->vfs;
}

void rio_free_inode(struct inode *inode)
{
	kmem_cache_free(inode_cache, RIO_I(inode));
}

void rio_evict_inode(struct inode *inode)
{
	rio_marker_forget(inode);
	if (atomic_long_read(&RIO_I(inode)->registered))
		rio_pages_unregister_all(inode);
	truncate_inode_pages_final(inode->i_mapping);
	rio_object_destroy(inode);
	clear_inode(inode);
	dput(RIO_I(inode)->lower);
}

/* A file that nobody can reach any more need never be written. */
static void rio_d_iput(struct dentry *dentry, struct inode *inode)
{
	/*
	 * After a failed commit, the file's removal may be neither in the log
	 * nor on the disk. The file could then come back after a crash, and
	 * must keep its data.
	 */
	if (!inode->i_nlink && hlist_empty(&inode->i_dentry) && !rio_commit_error(RIO_FS(inode))) {
		rio_deltas_abandon(inode);
		rio_unpin(inode);
	}
	iput(inode);
}

const struct dentry_operations rio_dentry_operations = {
	.d_iput = rio_d_iput,
};

static void rio_copy_size_and_times(struct inode *inode)
{
	struct inode *lower = RIO_I(inode)->lower_inode;

	i_size_write(inode, i_size_read(lower));
	inode_set_atime_to_ts(inode, inode_get_atime(lower));
	inode_set_mtime_to_ts(inode, inode_get_mtime(lower));
}

void rio_copy_attributes(struct inode *inode)
{
	struct inode *lower = RIO_I(inode)->lower_inode;

	inode->i_mode = lower->i_mode;
	inode->i_uid = lower->i_uid;
	inode->i_gid = lower->i_gid;
	set_nlink(inode, lower->i_nlink);
	inode_set_flags(inode, lower->i_flags & MIRRORED_FLAGS, MIRRORED_FLAGS);
	inode_set_ctime_to_ts(inode, inode_get_ctime(lower));
	if (!S_ISREG(lower->i_mode))
		rio_copy_size_and_times(inode);
}

void rio_copy_fileattr(struct inode *inode)
{
	const struct inode_operations *ops = RIO_I(inode)->lower_inode->i_op;
	struct file_kattr attr = {};

	/* Not vfs_fileattr_get(), where a security module may refuse whoever is looking. */
	if ((S_ISREG(inode->i_mode) || S_ISDIR(inode->i_mode)) && ops->fileattr_get)
		ops->fileattr_get(RIO_I(inode)->lower, &attr);
	/* Not from the lower inode's flags, where rio_lower_write() hides it. */
	inode_set_flags(inode, attr.flags & FS_SYNC_FL ? S_SYNC : 0, S_SYNC);
	rio_budget_price(inode, &attr);
	RIO_I(inode)->size_allowed = RIO_SAFE_FILE_SIZE;
}

static int rio_encode_handle(struct rio_ref *ref, struct dentry *lower)
{
	u32 handle[RIO_HANDLE_SIZE / sizeof(u32)];
	int words = ARRAY_SIZE(handle);
	int type = exportfs_encode_fh(lower, (struct fid *)handle, &words, 0);

	if (type <= 0 || type >= FILEID_INVALID)
		return -EOPNOTSUPP;
	ref->handle_type = type;
	ref->handle_size = words * sizeof(u32);
	memcpy(ref->handle, handle, ref->handle_size);
	return 0;
}

int rio_inode_init(struct inode *inode, struct dentry *lower_dentry)
{
	struct inode *lower = d_inode(lower_dentry);
	struct rio_inode *ri = RIO_I(inode);

	ri->lower = lower_dentry;
	/*
	 * Replay would lack the key of an encrypted file, and could not compare
	 * names that have several spellings. A DAX file has no page cache for
	 * Rio to read from.
	 */
	if (IS_ENCRYPTED(lower) || IS_CASEFOLDED(lower) || IS_DAX(lower))
		return -EOPNOTSUPP;

	rio_marker_recall(inode);
	ri->lower_errors = rio_lower_sample_errors(inode);
	inode->i_ino = lower->i_ino;
	inode->i_generation = lower->i_generation;
	inode->i_flags |= S_NOCMTIME;
	inode->i_acl = ACL_DONT_CACHE;
	inode->i_default_acl = ACL_DONT_CACHE;
	rio_copy_attributes(inode);
	rio_copy_size_and_times(inode);
	rio_copy_fileattr(inode);
	return rio_encode_handle(&ri->ref, lower_dentry);
}
