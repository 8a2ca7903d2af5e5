/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Checkpoints: one thread per mount moves everything that is only in RAM to the
 * lower disk, then lets go of what has not changed meanwhile.
 */
#ifndef RIO_CHECKPOINT_H
#define RIO_CHECKPOINT_H

#include <linux/fs.h>
#include <linux/kthread.h>

/* A checkpoint may have to leave a page that was locked or in use just then. */
#define RIO_EMPTYING_TRIES 5

struct rio_batch;
struct rio_fs;

struct rio_checkpointer {
	struct kthread_worker *worker;
	struct kthread_work now;
	struct kthread_delayed_work timer;
	struct rio_batch *batch;
	wait_queue_head_t finished;
	unsigned long runs;
	unsigned long retry_delay;
	unsigned long kicked;		/* bit 0 */
	bool stopped;

	int error;			/* of the last run, from any step */
	int commit_error;		/* of the last run's commit */

	spinlock_t lock;		/* guards the rest */
	struct list_head pinned;	/* inodes that the next run must visit */
	unsigned long pinned_count;	/* with those that this run has taken */
	u64 waiting_since;		/* jiffies of the oldest change for the next run, or 0 */
	u64 running_since;		/* the same for this run */
};

void rio_checkpointer_init(struct rio_checkpointer *checkpointer);
int rio_checkpointer_start(struct rio_fs *fs);
/* No checkpoint runs after this. */
void rio_checkpointer_stop(struct rio_fs *fs);
void rio_checkpointer_destroy(struct rio_fs *fs);

/* Keeps the inode in memory until a checkpoint finds nothing left to do for it. */
void rio_pin(struct inode *inode);
/* These need a reference of the caller's own. */
void rio_unpin(struct inode *inode);
bool rio_unpin_if_durable(struct inode *inode);
void rio_unpin_all(struct rio_fs *fs);

/* None of these waits. */
void rio_checkpoint_schedule(struct rio_fs *fs);
void rio_checkpoint_reschedule(struct rio_fs *fs);
void rio_checkpoint_if_crowded(struct rio_fs *fs);
void rio_checkpoint_kick(struct rio_fs *fs);

/* Puts all earlier changes on the lower disk. Concurrent callers share a checkpoint. */
int rio_sync(struct rio_fs *fs);
/* The same, for one file's sake: it returns rio_file_error(). */
int rio_sync_file(struct inode *inode);
/* The same, for a change made below Rio's cache. No file's error fails it. */
int rio_commit(struct rio_fs *fs);

/* Waits, at most @timeout, for a checkpoint to end. */
int rio_wait_for_checkpoint(struct rio_fs *fs, long timeout);
int rio_wait_for_room(struct rio_fs *fs);

bool rio_is_clean(struct rio_fs *fs);
bool rio_writes_through(struct rio_fs *fs);
int rio_error(struct rio_fs *fs);
/* The error that stops this file's writers: any but one that concerns only another file. */
int rio_file_error(struct inode *inode);
int rio_commit_error(struct rio_fs *fs);
unsigned long rio_dirty_seconds(struct rio_fs *fs);

#endif
