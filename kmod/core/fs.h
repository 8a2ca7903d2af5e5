/* SPDX-License-Identifier: GPL-2.0 */
/*
 * One mount, and one of its inodes.
 *
 * Lock order:
 *
 *   the VFS's locks on Rio's inodes
 *     marker.lock, or an inode's writeback_lock
 *       the lower file system's locks for changing it
 *         mmap_lock
 *           Rio's invalidate_lock
 *             Rio's folio lock
 *               budget.sem
 *                 an inode's object.lock, or log.lock
 *                   objects.lock
 *                     registry.grow_lock, and the spinlocks
 *
 * A checkpoint waits for none of these but marker.lock, writeback_lock, the
 * lower file system's, and those from budget.sem down. So anyone may wait for a
 * checkpoint while holding only the others.
 */
#ifndef RIO_FS_H
#define RIO_FS_H

#include <linux/sched/mm.h>

#include "kmod/dirty/budget.h"
#include "kmod/sched/cgroup.h"
#include "kmod/checkpoint/checkpoint.h"
#include "kmod/lib/compat.h"
#include "kmod/journal/log.h"
#include "kmod/journal/marker.h"
#include "kmod/dirty/object.h"
#include "options.h"
#include "kmod/dirty/page.h"
#include "kmod/mem/registry.h"
#include "kmod/sysfs.h"

#define RIO_SUPER_MAGIC 0x52494f21	/* "RIO!" */

/* Reasons why RAM is no place to keep a change. */
enum rio_write_through {
	RIO_RESERVE_LOST,
	RIO_SUSPENDING,
};

struct rio_fs {
	struct super_block *sb;
	struct list_head mounts;
	struct rio_options options;
	struct path lower;		/* on a private clone of its mount */
	dev_t lower_dev;		/* as stat reports it */
	const struct cred *cred;	/* the mounter's */
	struct rio_reserve *reserve;
	bool armed;
	unsigned long write_through;	/* enum rio_write_through bits */

	struct rio_registry registry;
	struct rio_pool data_pool;
	struct rio_exposure exposure;
	struct rio_object_table objects;
	struct rio_log log;
	struct rio_marker_writer marker;
	struct rio_budget budget;
	struct rio_cgroup_load cgroup_load;
	struct rio_checkpointer checkpointer;
	struct rio_sysfs sysfs;
};

struct rio_inode {
	struct dentry *lower;		/* any of its names, perhaps a removed one */
	struct inode *lower_inode;	/* valid in RCU walks too */
	struct rio_ref ref;
	u64 last_seq;			/* no later record touches this inode */
	u64 last_name_seq;		/* or a name in this directory */
	struct list_head pinned;	/* under checkpointer.lock */

	/* The rest is for regular files. */
	struct rio_object object;
	struct mutex writeback_lock;	/* guards the lower file's data, size and S_NOSEC */
	unsigned int saved_nofs;
	bool lower_changed;		/* it holds more than a create record can say */
	errseq_t lower_errors;		/* as far as checkpoints have seen them */
	int writeback_error;		/* stays until a checkpoint has committed the file */
	int pending_error;		/* in the running checkpoint */
	loff_t size_allowed;		/* the lower file can be at least this long */
	atomic_long_t registered;	/* pages */
	unsigned int page_cost;		/* lower pages that writing one may use up */
	kprojid_t project;
	bool ever_exposed;		/* bytes past the end may not be zero */
	bool quiesced;			/* stores through mappings must wait */

	struct inode vfs;
};

static inline struct rio_inode *RIO_I(const struct inode *inode)
{
	return container_of(inode, struct rio_inode, vfs);
}

static inline struct rio_fs *RIO_FS(const struct inode *inode)
{
	return inode->i_sb->s_fs_info;
}

/* Reclaim must not wait for a checkpoint that is waiting for this lock. */
static inline void rio_lock_writeback(struct inode *inode)
{
	mutex_lock(&RIO_I(inode)->writeback_lock);
	RIO_I(inode)->saved_nofs = memalloc_nofs_save();
}

static inline void rio_unlock_writeback(struct inode *inode)
{
	memalloc_nofs_restore(RIO_I(inode)->saved_nofs);
	mutex_unlock(&RIO_I(inode)->writeback_lock);
}

static inline struct rio_time rio_time(struct timespec64 time)
{
	return (struct rio_time){ cpu_to_le64(time.tv_sec), cpu_to_le32(time.tv_nsec) };
}

#endif
