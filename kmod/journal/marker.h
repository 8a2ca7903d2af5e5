/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The marker lets replay tell a call in flight from a logged one that the disk
 * lacks. The stamp, in the same xattr, tells it which ring fits the lower disk.
 */
#ifndef RIO_JOURNAL_MARKER_H
#define RIO_JOURNAL_MARKER_H

#include <linux/atomic.h>
#include <linux/mutex.h>

#include "kmod/core/fs.h"

#define RIO_RECENT_NAMES 128

struct fs_context;
struct inode;

/* A name that a record gave or took. */
struct rio_recent_name {
	u64 seq;
	u32 hash;
};

/* See struct rio_stamp. */
struct rio_stamp_values {
	u64 generation;
	u64 tail;
	time64_t time;
	bool is_void;
};

struct rio_marker_writer {
	struct mutex lock;	/* keeps the marker from going backwards */
	u64 seq;
	struct rio_stamp_values wanted;
	struct rio_stamp_values written;
	time64_t restamp_time;
	atomic64_t evicted;	/* no later record touches an inode that left the cache */

	struct mutex commit_lock;	/* held while the lower file system is committed */
	atomic_long_t commits_begun;
	u64 committing;		/* no commit that has begun will retire a later record */
	struct rio_stamp_values committed;
	long committed_allocations;

	/* Written under log->lock. */
	u64 offered;		/* the latest number that was, or is being, written */
	unsigned int newest_name;
	struct rio_recent_name names[RIO_RECENT_NAMES];	/* reused in a circle */
};

int rio_marker_create(struct rio_fs *fs);
void rio_marker_destroy(struct rio_fs *fs);

/* Refuses a lower directory that is waiting for another reserve's dump. */
int rio_marker_check(struct rio_fs *fs, struct fs_context *fc);
/* Writes the marker, with the last record's number. */
int rio_marker_write(struct rio_fs *fs);
/* Has the marker cover record @seq before any later change is made. */
int rio_marker_cover(struct rio_fs *fs, u64 seq);
/* Commits the lower file system, and fails unless it is known to have worked. */
int rio_marker_commit(struct rio_fs *fs);
int rio_marker_remove(struct rio_fs *fs);

/*
 * After a power cut, replay takes a ctime later than the stamp's time for a
 * change made without Rio. So call this around each change below, with the ctime
 * that it sets or with 0 for the present.
 */
void rio_marker_keep_ahead(struct rio_fs *fs, time64_t ctime);
/* What the stamp is to say from the marker's next write on. */
void rio_marker_set_tail(struct rio_fs *fs, u64 position);
void rio_marker_void_ring(struct rio_fs *fs);
struct rio_stamp_values rio_marker_written_stamp(struct rio_fs *fs);

void rio_marker_note_name(struct rio_fs *fs, u32 hash, u64 seq);
/* No record after the one returned, and beyond the marker, touches a name with this hash. */
u64 rio_marker_find_name(struct rio_fs *fs, u32 hash);

/* These carry what is known of an inode's records over its eviction. */
void rio_marker_forget(struct inode *inode);
void rio_marker_recall(struct inode *inode);

/* No marker on the disk can be later than this record. */
static inline u64 rio_marker_offered(const struct rio_marker_writer *marker)
{
	return READ_ONCE(marker->offered);
}

#endif
