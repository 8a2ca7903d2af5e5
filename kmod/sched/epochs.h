/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Every change belongs to an epoch. A commit closes the open epoch, and
 * then makes it durable in the ring. Only one epoch is in flight at a time, and
 * all who wait meanwhile share the next.
 *
 * This module numbers the epochs, counts the ring's space, and decides who
 * commits and when. What a commit does is the business of the function given to
 * rio_epochs_start().
 */
#ifndef RIO_SCHED_EPOCHS_H
#define RIO_SCHED_EPOCHS_H

#include <linux/kthread.h>

#include "kmod/core/fs.h"

/* A page remembers only this many bits of an epoch's number. */
#define RIO_EPOCH_BITS		24
#define RIO_MAX_LIVE_EPOCHS	BIT(RIO_EPOCH_BITS - 2)
/* About so many milestones lie around the ring, and a checkpoint for room goes to the next. */
#define RIO_MILESTONES		8

/* The end of an epoch. */
struct rio_milestone {
	u64 epoch;
	u64 position;		/* in the ring, of the next commit */
	time64_t time;		/* at which the epoch was closed */
	u64 jiffies;		/* likewise */
};

struct rio_epochs {
	struct rio_fs *fs;
	int (*commit)(struct rio_fs *fs);
	struct kthread_worker *worker;
	struct kthread_work now;
	struct kthread_delayed_work timer;
	bool stopped;

	u64 blocks;		/* of the ring */
	u64 open;		/* written under @lock */
	u64 first_live;		/* the ring holds no earlier epoch; written under @lock */
	u64 tail;		/* likewise, as a position */

	struct mutex commit_lock;	/* held by whoever commits */
	wait_queue_head_t committed;	/* woken after each attempt */
	u64 commit_ns;		/* how long the last commit took */
	long backlog;		/* blocks that one commit can write quickly */

	/* A write fault holds this shared, so that an epoch can close with no page writable. */
	struct rw_semaphore fault_sem;

	atomic_long_t charged ____cacheline_aligned;	/* bytes that the ring has yet to take */

	spinlock_t lock;	/* guards the rest */
	struct list_head deltas;	/* of the open epoch */
	struct list_head mapped;	/* those of them whose files have had a write fault */
	u64 open_since;		/* jiffies of the open epoch's first change, or 0 */
	u64 closed_since;	/* the same for the epoch in flight */
	unsigned int open_callers;	/* of fsync, who wait for the open epoch */
	unsigned int closed_callers;
	unsigned int expected_callers;
	struct list_head open_followers;	/* those callers who do not commit themselves */
	struct list_head closed_followers;
	bool is_failing;	/* the last attempt failed */
	struct rio_milestone durable;
	struct rio_milestone milestones[RIO_MILESTONES + 1];	/* between the tail and @durable, oldest first */
	unsigned int milestone_count;
};

int rio_epochs_create(struct rio_fs *fs);
void rio_epochs_destroy(struct rio_fs *fs);
/* Starts the thread that commits when nobody waits. @commit makes one more epoch durable. */
int rio_epochs_start(struct rio_fs *fs, int (*commit)(struct rio_fs *fs));
/* The thread commits nothing after this. */
void rio_epochs_stop(struct rio_fs *fs);

/* Says that the open epoch has a change, which starts its log_interval. */
void rio_epochs_note_change(struct rio_fs *fs);
void rio_epochs_note_change_locked(struct rio_fs *fs);
/* To follow a change of log_interval. */
void rio_epochs_set_timer(struct rio_fs *fs);
/* Asks for a commit, and does not wait for it. */
void rio_epochs_kick(struct rio_fs *fs);

/*
 * Waits until @epoch is durable. The caller may have to do the commit itself,
 * and so must hold no lock that comes after writeback_lock.
 */
int rio_epoch_commit(struct rio_fs *fs, u64 epoch);
/* The same for all changes so far. It may wait a moment for other callers to join. */
int rio_epochs_fsync(struct rio_fs *fs);

/* Each commit calls these two. The first moves the epoch's deltas to @closed. */
struct rio_milestone rio_epochs_close(struct rio_fs *fs, struct list_head *closed);
void rio_epochs_set_durable(struct rio_fs *fs, const struct rio_milestone *end, long charge);

struct rio_milestone rio_epochs_durable(struct rio_fs *fs);
/* The oldest milestone beyond the tail. */
struct rio_milestone rio_epochs_next_milestone(struct rio_fs *fs);
/* Says that the ring no longer holds anything up to @milestone. */
void rio_epochs_move_tail(struct rio_fs *fs, const struct rio_milestone *milestone);

/* The age of the oldest change that is not durable. */
u64 rio_epochs_lag_ms(struct rio_fs *fs);

static inline u64 rio_open_epoch(const struct rio_fs *fs)
{
	/* Pairs with rio_epochs_close(). */
	return smp_load_acquire(&fs->epochs->open);
}

static inline u64 rio_durable_epoch(const struct rio_fs *fs)
{
	/* Pairs with rio_epochs_set_durable(). */
	return smp_load_acquire(&fs->epochs->durable.epoch);
}

/* Whether a replay would still find @epoch in the ring, now or once it has been committed. */
static inline bool rio_epoch_is_live(const struct rio_fs *fs, u64 epoch)
{
	return epoch >= READ_ONCE(fs->epochs->first_live);
}

static inline u64 rio_ring_head(const struct rio_fs *fs)
{
	return READ_ONCE(fs->epochs->durable.position);
}

/* In blocks, as is the next. */
static inline long rio_ring_used(const struct rio_fs *fs)
{
	return max_t(long, rio_ring_head(fs) - READ_ONCE(fs->epochs->tail), 0);
}

static inline long rio_ring_charged(const struct rio_fs *fs)
{
	return atomic_long_read(&fs->epochs->charged) / RIO_BLOCK_SIZE;
}

#endif
