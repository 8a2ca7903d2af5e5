/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Decides when a mount's thread runs a checkpoint, lets others wait for one,
 * and tells them how the last one went. What a checkpoint does is the business
 * of the function given to rio_sched_start().
 */
#ifndef RIO_SCHED_SCHED_H
#define RIO_SCHED_SCHED_H

#include <linux/fs.h>
#include <linux/kthread.h>

#include "kmod/core/fs.h"

/*
 * How many checkpoints to try when nothing at all may remain in RAM. One may
 * have to leave a page that was locked or in use just then.
 */
#define RIO_EMPTYING_TRIES 5

struct rio_sched {
	struct rio_fs *fs;
	void (*checkpoint)(struct rio_fs *fs, bool for_room);
	struct kthread_worker *worker;
	struct kthread_work whole;
	struct kthread_work for_room;
	struct kthread_delayed_work timer;
	wait_queue_head_t stepped;	/* woken at each step */
	atomic_long_t steps;		/* slices, commits and runs that have ended */
	unsigned long whole_runs;	/* that have ended */
	unsigned long end_time;		/* of the last run, in jiffies */
	unsigned long retry_delay;	/* in jiffies, after a failed run */
	unsigned long kicked;		/* a bit for each kind of run that was kicked and has not ended */
	bool stopped;

	int error;			/* of the last run, from any step */
	int commit_error;		/* of the last commit of the lower file system */
	int full_error;			/* @error, if memory was full and that run freed none */

	atomic64_t cgroup_load_added;	/* see cgroup.h */
	s64 cgroup_load_released;	/* as much of that as checkpoints have dealt with */

	spinlock_t lock;		/* guards the rest */
	struct list_head pinned;	/* inodes that the next run must visit */
	unsigned long pinned_count;	/* those, and the ones that this run has taken */
	u64 waiting_since;		/* jiffies of the oldest change for the next run, or 0 */
	u64 running_since;		/* the same for this run */
};

int rio_sched_create(struct rio_fs *fs);
void rio_sched_destroy(struct rio_fs *fs);
/* Starts the thread, which calls @checkpoint for each run. */
int rio_sched_start(struct rio_fs *fs, void (*checkpoint)(struct rio_fs *fs, bool for_room));
/* No checkpoint runs after this. */
void rio_sched_stop(struct rio_fs *fs);

/*
 * Each checkpoint calls these two. It has written what changed before the
 * jiffies @reached, and memory has @stayed_full if it was full and none was freed.
 */
void rio_sched_begin_run(struct rio_fs *fs);
void rio_sched_end_run(struct rio_fs *fs, u64 reached, int err, bool stayed_full);
/* Says that some room may have become free. */
void rio_sched_note_step(struct rio_fs *fs);
void rio_sched_set_commit_error(struct rio_fs *fs, int err);

/* These ask for a checkpoint, and do not wait for it. */
void rio_sched_note_change(struct rio_fs *fs);
void rio_sched_set_timer(struct rio_fs *fs);
void rio_sched_kick(struct rio_fs *fs);
/* This one may take only the oldest changes. */
void rio_sched_kick_for_room(struct rio_fs *fs);

/* Puts all earlier changes on the lower disk. Concurrent callers share a checkpoint. */
int rio_sync(struct rio_fs *fs);
/* Like rio_sync(), but fails only with the errors of rio_file_error(). */
int rio_sync_file(struct inode *inode);
/* Like rio_sync(), but runs a checkpoint even if the mount is clean. */
int rio_sync_anyway(struct rio_fs *fs);

/* Waits, for at most @timeout jiffies, until a whole checkpoint has ended. */
int rio_wait_for_checkpoint(struct rio_fs *fs, long timeout);
/* To wait for a step, read the count, then ask for the step, and then wait. */
unsigned long rio_sched_steps(struct rio_fs *fs);
int rio_sched_wait_for_step(struct rio_fs *fs, unsigned long steps);
/* Has the mount's thread run @work between two checkpoints, and waits for it. */
void rio_sched_run_work(struct rio_fs *fs, struct kthread_work *work);

/* Whether the lower disk has every change. */
bool rio_is_clean(struct rio_fs *fs);
/* Whether a change that the caller has just made must be synced before the call returns. */
bool rio_writes_through(struct rio_fs *fs);
unsigned long rio_dirty_seconds(struct rio_fs *fs);

/* Why the last checkpoint failed, or 0. */
int rio_checkpoint_error(struct rio_fs *fs);
/* The same, but only if the files that it failed to write fill all of the room. */
int rio_full_error(struct rio_fs *fs);
/* Why the last commit of the lower file system failed, or 0. */
int rio_commit_error(struct rio_fs *fs);
/* The error that stops this file's writers: any but one that concerns only another file. */
int rio_file_error(struct inode *inode);
/*
 * The same, but if the error stops the whole mount and is not fresh, it first
 * tries a checkpoint. So writes work again as soon as the lower disk does.
 */
int rio_retry_file_error(struct inode *inode);

/*
 * A user can bring these about behind Rio's back, by spending a quota, or by
 * running or leasing a lower file. They must not stop the writers of other
 * files.
 */
static inline bool rio_error_concerns_one_file(int err)
{
	return err == -EDQUOT || err == -ETXTBSY;
}

#endif
