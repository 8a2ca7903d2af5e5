/* SPDX-License-Identifier: GPL-2.0 */
/*
 * One mount.
 *
 * Lock order, from the outside in:
 *
 *   the VFS's locks on Rio's inodes
 *     an inode's writeback_lock
 *       epochs->commit_lock
 *         marker->commit_lock
 *           marker->lock
 *             the lower file system's locks for changing it
 *               mmap_lock
 *                 Rio's invalidate_lock
 *                   epochs->fault_sem
 *                     Rio's folio lock
 *                       budget->sem
 *                         an inode's object.lock, or log->lock
 *                           objects->lock
 *                             registry.grow_lock, and the spinlocks
 *
 * Neither a checkpoint nor a commit ever waits for the VFS's locks, mmap_lock or
 * invalidate_lock, so a task that holds only those may wait for them. A commit
 * does wait for the locks of folios that are mapped writable. So reclaim, which
 * holds a folio's lock, may wait only for a bounded time.
 */
#ifndef RIO_CORE_FS_H
#define RIO_CORE_FS_H

#include <linux/fs.h>
#include <linux/percpu_counter.h>

#include "kmod/mem/pool.h"
#include "kmod/mem/registry.h"
#include "kmod/reserve/reserve.h"
#include "options.h"

#define RIO_SUPER_MAGIC 0x52494f21	/* "RIO!" */

/* Reasons why a change may not stay in RAM, and must reach the lower disk at once. */
enum rio_write_through {
	RIO_RESERVE_LOST,
	RIO_SUSPENDING,
};

/* What sysfs shows. No decision depends on these. */
struct rio_stats {
	atomic_long_t checkpoints;
	struct percpu_counter fsyncs_absorbed;
	atomic_long_t throttles;
	atomic_long_t pages_copied;
	atomic_long_t marker_writes;
	atomic_long_t lower_commits;
	atomic_long_t ring_commits;
	time64_t checkpoint_time;
	time64_t last_error_time;
	int last_error;
};

struct rio_fs {
	struct super_block *sb;
	struct list_head mounts;
	struct rio_options options;
	struct path lower;		/* on a private clone of its mount */
	dev_t lower_dev;		/* as stat reports it */
	const struct cred *cred;	/* the mounter's */
	struct rio_reserve *reserve;
	bool armed;			/* a crash would dump the registry */
	unsigned long write_through;	/* enum rio_write_through bits */
	unsigned long lower_has_unflushed_data;	/* in bit 0 */
	u64 log_seq;			/* of the last record; written under log->lock */

	struct rio_registry registry;
	atomic_long_t allocations;	/* that have backed pages, so far */
	atomic_long_t pending_cuts;	/* files with a truncation that the lower disk lacks */
	atomic_long_t copied_out;	/* pages that only the epoch in flight still needs */
	struct rio_pool data_pool;
	struct rio_stats stats;

	/*
	 * The state of the layers above this one. Each is defined, created and
	 * destroyed by its own module, so a layer cannot look into those above
	 * it.
	 */
	struct rio_epochs *epochs;
	struct rio_sched *sched;
	struct rio_budget *budget;
	struct rio_object_table *objects;
	struct rio_exposure *exposure;
	struct rio_log *log;
	struct rio_marker_writer *marker;
	struct rio_ring *ring;
	struct rio_writeback *writeback;
	struct rio_sysfs *sysfs;
};

static inline struct rio_fs *RIO_FS(const struct inode *inode)
{
	return inode->i_sb->s_fs_info;
}

#endif
