/* SPDX-License-Identifier: GPL-2.0 */
/* One of Rio's inodes, which stands for one inode of the lower file system. */
#ifndef RIO_CORE_INODE_H
#define RIO_CORE_INODE_H

#include <linux/fs.h>
#include <linux/magic.h>
#include <linux/sched/mm.h>
#include <linux/sizes.h>

#include "safesync/contents.h"

/* Any lower file can be this long. Beyond it, ext4's limit differs from file to file. */
#define RIO_SAFE_FILE_SIZE SZ_16G

/*
 * A regular file's place in the object table. It has one while it has changes
 * that the lower file lacks, and then until the ring holds nothing of it.
 */
struct rio_object {
	struct mutex lock;		/* guards this, the inode's times and stores to its pages */
	const struct rio_object_slot *slot;	/* NULL if the lower file is up to date */
	struct rio_slot_page *page;	/* that holds @slot */
	unsigned int changers;		/* calls between rio_object_begin() and rio_object_end() */
	loff_t cut;			/* see struct rio_object_state */
	loff_t cut_since_snapshot;	/* the same, for the truncations since then */
	loff_t hole_start;
	loff_t hole_end;

	struct rio_delta *deltas[2];	/* of the open epoch and the one in flight, by parity */
	u64 first_epoch;		/* of its first delta since it got the slot, or 0 */
	u64 cut_epoch;			/* of its last truncation */
	u64 logged_epoch;		/* of the last delta that a commit has taken */
	loff_t logged_size;		/* as of that delta */
};

struct rio_inode {
	struct dentry *lower;		/* any of its names, perhaps a removed one */
	struct inode *lower_inode;	/* valid in RCU walks too */
	struct rio_ref ref;
	u64 last_seq;			/* no later record touches this inode */
	u64 last_name_seq;		/* no later record touches a name in this directory */
	u64 last_link_seq;		/* of its last link record, where that matters */
	struct list_head pinned;	/* under sched->lock */

	/* The rest is for regular files. */
	struct rio_object object;
	struct mutex writeback_lock;	/* guards the lower file's data, size and S_NOSEC */
	unsigned int saved_nofs;	/* of the holder of @writeback_lock */
	bool lower_changed;		/* the lower file holds more than a create record can say */
	errseq_t lower_errors;		/* the lower file's, as far as checkpoints have seen them */
	int writeback_error;		/* stays until a checkpoint has committed the file */
	int pending_error;		/* what the running checkpoint has met in this file */
	bool in_slice;			/* the running checkpoint has written to it */
	pgoff_t slice_start;		/* the page at which the last slice of that began */
	struct xarray held;		/* indexes of pages that may have changed without a fault */
	loff_t size_allowed;		/* the lower file can be at least this long */
	atomic_long_t registered;	/* pages in the registry */
	atomic_long_t owing;		/* those of them that have borrowed their space below */
	pgoff_t backed_first;		/* the lower file has blocks for these pages; under i_rwsem */
	pgoff_t backed_end;
	unsigned int page_cost;		/* pages of the lower disk that writing one may use up */
	kprojid_t project;
	bool realtime;			/* its data is on XFS's realtime device */
	bool ever_exposed;		/* a mapping may have stored past the end of the file */
	bool quiesced;			/* stores through mappings must wait */

	struct inode vfs;
};

static inline struct rio_inode *RIO_I(const struct inode *inode)
{
	return container_of(inode, struct rio_inode, vfs);
}

static inline bool rio_is_on_btrfs(const struct inode *inode)
{
	return RIO_I(inode)->lower_inode->i_sb->s_magic == BTRFS_SUPER_MAGIC;
}

/*
 * Reclaim may wait for a checkpoint, and a checkpoint waits for this lock. So
 * its holder's allocations must not enter file systems' reclaim.
 */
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
