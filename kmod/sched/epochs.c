// SPDX-License-Identifier: GPL-2.0
#include <linux/completion.h>
#include <linux/slab.h>

#include "kmod/core/fs.h"
#include "kmod/core/options.h"
#include "kmod/reserve/reserve.h"
#include "epochs.h"

/* An fsync carries everybody's changes, so under fsync=disk only so much may be waiting. */
#define BACKLOG_NS		(50 * NSEC_PER_MSEC)
#define MIN_BACKLOG_BLOCKS	256L
#define MAX_BACKLOG_BLOCKS	65536L
/* No fsync waits longer than this for others to join it. */
#define MAX_GATHERING_NS	(10 * NSEC_PER_MSEC)

static void rio_epochs_set_timer_locked(struct rio_epochs *epochs)
{
	unsigned long interval = rio_options_log_interval(&epochs->fs->options) * (long)HZ;
	s64 delay = epochs->open_since + interval - get_jiffies_64();

	lockdep_assert_held(&epochs->lock);
	if (epochs->open_since && interval)
		kthread_queue_delayed_work(epochs->worker, &epochs->timer, max(delay, 0LL));
}

void rio_epochs_set_timer(struct rio_fs *fs)
{
	struct rio_epochs *epochs = fs->epochs;

	kthread_cancel_delayed_work_sync(&epochs->timer);
	spin_lock(&epochs->lock);
	rio_epochs_set_timer_locked(epochs);
	spin_unlock(&epochs->lock);
}

void rio_epochs_note_change_locked(struct rio_fs *fs)
{
	struct rio_epochs *epochs = fs->epochs;

	if (epochs->open_since)
		return;
	epochs->open_since = get_jiffies_64();
	rio_epochs_set_timer_locked(epochs);
}

void rio_epochs_note_change(struct rio_fs *fs)
{
	spin_lock(&fs->epochs->lock);
	rio_epochs_note_change_locked(fs);
	spin_unlock(&fs->epochs->lock);
}

void rio_epochs_kick(struct rio_fs *fs)
{
	kthread_queue_work(fs->epochs->worker, &fs->epochs->now);
}

u64 rio_epochs_lag_ms(struct rio_fs *fs)
{
	struct rio_epochs *epochs = fs->epochs;
	u64 since;

	spin_lock(&epochs->lock);
	since = epochs->closed_since ?: epochs->open_since;
	spin_unlock(&epochs->lock);
	return since ? jiffies64_to_msecs(get_jiffies_64() - since) : 0;
}

/* Learns from a commit how much the reserve can write in BACKLOG_NS. */
static void rio_epochs_note_speed(struct rio_epochs *epochs, long blocks, u64 ns)
{
	long backlog = epochs->backlog;

	WRITE_ONCE(epochs->commit_ns, ns);
	/* The time of a small commit is mostly that of its flush. */
	if (blocks < backlog / 4)
		return;
	backlog = (backlog + div64_u64(blocks * BACKLOG_NS, ns ?: 1)) / 2;
	WRITE_ONCE(epochs->backlog, clamp(backlog, MIN_BACKLOG_BLOCKS, MAX_BACKLOG_BLOCKS));
}

/* A caller of fsync who leaves the commit to another. */
struct rio_follower {
	struct list_head list;
	struct completion done;
};

/*
 * Takes the followers whom an attempt has served. After a failure that is all of
 * them, since those whom they follow may give up.
 */
static void rio_epochs_take_followers(struct rio_epochs *epochs, bool failed, struct list_head *to)
{
	spin_lock(&epochs->lock);
	epochs->is_failing = failed;
	list_splice_tail_init(&epochs->closed_followers, to);
	if (failed) {
		list_splice_tail_init(&epochs->open_followers, to);
		epochs->open_callers = 0;
	}
	spin_unlock(&epochs->lock);
}

/* Makes one attempt and drops commit_lock. */
static int rio_epochs_commit_and_unlock(struct rio_epochs *epochs)
{
	u64 head = rio_ring_head(epochs->fs), started = ktime_get_ns();
	struct rio_follower *follower, *next;
	LIST_HEAD(followers);
	int err;

	err = epochs->commit(epochs->fs);
	if (!err)
		rio_epochs_note_speed(epochs, rio_ring_head(epochs->fs) - head,
				      ktime_get_ns() - started);
	rio_epochs_take_followers(epochs, err, &followers);
	mutex_unlock(&epochs->commit_lock);

	/* On one wait queue, the first to wake would spin on its lock until the last had been woken. */
	list_for_each_entry_safe(follower, next, &followers, list)
		complete(&follower->done);
	return err;
}

/*
 * Waiters do not queue for the lock, because then each would have to be woken
 * in turn, behind the next commit, only to find that its epoch is durable.
 */
int rio_epoch_commit(struct rio_fs *fs, u64 epoch)
{
	struct rio_epochs *epochs = fs->epochs;
	int err = 0;

	might_lock(&epochs->commit_lock);
	while (!err && rio_durable_epoch(fs) < epoch) {
		if (!mutex_trylock(&epochs->commit_lock)) {
			wait_event(epochs->committed, rio_durable_epoch(fs) >= epoch ||
						      !mutex_is_locked(&epochs->commit_lock));
			continue;
		}
		if (rio_durable_epoch(fs) < epoch)
			err = rio_epochs_commit_and_unlock(epochs);
		else
			mutex_unlock(&epochs->commit_lock);
		wake_up_all(&epochs->committed);
	}
	return err;
}

static u64 rio_epochs_latest_changed(struct rio_epochs *epochs)
{
	lockdep_assert_held(&epochs->lock);
	return epochs->open_since ? epochs->open : epochs->open - 1;
}

static bool rio_epochs_have_gathered(struct rio_epochs *epochs)
{
	return READ_ONCE(epochs->open_callers) >= READ_ONCE(epochs->expected_callers);
}

static void rio_epochs_wait_for_others(struct rio_epochs *epochs, u64 epoch)
{
	struct rio_fs *fs = epochs->fs;

	wait_event(epochs->committed,
		   rio_durable_epoch(fs) >= epoch - 1 || !mutex_is_locked(&epochs->commit_lock));
	if (rio_open_epoch(fs) == epoch && !rio_epochs_have_gathered(epochs))
		wait_event_hrtimeout(epochs->committed, rio_durable_epoch(fs) >= epoch,
				     min_t(u64, 2 * READ_ONCE(epochs->commit_ns), MAX_GATHERING_NS));
}

/*
 * Callers who were served by the last commit tend to come back at once. If the
 * first of them committed without waiting, they would split into two groups
 * that take turns. So the last one expected commits for all, and the first
 * stands in for it if it does not come within the time of two commits.
 */
int rio_epochs_fsync(struct rio_fs *fs)
{
	struct rio_epochs *epochs = fs->epochs;
	bool is_first = false, follows = false;
	struct rio_follower follower;
	u64 epoch;

	init_completion(&follower.done);
	spin_lock(&epochs->lock);
	epoch = rio_epochs_latest_changed(epochs);
	if (epoch == epochs->open && !epochs->is_failing) {
		is_first = ++epochs->open_callers == 1;
		follows = !is_first &&
			  (epochs->durable.epoch < epoch - 1 || !rio_epochs_have_gathered(epochs));
	}
	if (follows)
		list_add_tail(&follower.list, &epochs->open_followers);
	spin_unlock(&epochs->lock);

	if (follows)
		wait_for_completion(&follower.done);
	else if (is_first)
		rio_epochs_wait_for_others(epochs, epoch);
	return rio_epoch_commit(fs, epoch);
}

static void rio_epochs_run_now(struct kthread_work *work)
{
	struct rio_epochs *epochs = container_of(work, struct rio_epochs, now);
	u64 epoch;

	spin_lock(&epochs->lock);
	epoch = rio_epochs_latest_changed(epochs);
	spin_unlock(&epochs->lock);
	if (!READ_ONCE(epochs->stopped))
		rio_epoch_commit(epochs->fs, epoch);
}

/* The timer is left running when an fsync commits, so it may have been set for an earlier epoch. */
static void rio_epochs_run_by_timer(struct kthread_work *work)
{
	struct rio_epochs *epochs = container_of(work, struct rio_epochs, timer.work);
	unsigned long interval = rio_options_log_interval(&epochs->fs->options) * (long)HZ;
	bool is_due;

	spin_lock(&epochs->lock);
	is_due = epochs->open_since && interval && get_jiffies_64() - epochs->open_since >= interval;
	if (!is_due)
		rio_epochs_set_timer_locked(epochs);
	spin_unlock(&epochs->lock);
	if (is_due)
		rio_epochs_run_now(&epochs->now);
}

struct rio_milestone rio_epochs_close(struct rio_fs *fs, struct list_head *closed)
{
	struct rio_milestone end = { .time = ktime_get_real_seconds(), .jiffies = get_jiffies_64() };
	struct rio_epochs *epochs = fs->epochs;

	lockdep_assert_held_write(&epochs->fault_sem);
	spin_lock(&epochs->lock);
	list_splice_init(&epochs->deltas, closed);
	epochs->closed_since = epochs->open_since;
	epochs->open_since = 0;
	list_splice_init(&epochs->open_followers, &epochs->closed_followers);
	epochs->closed_callers = epochs->open_callers;
	epochs->open_callers = 0;
	end.epoch = epochs->open;
	/* A store that sees the new epoch comes after the write protection of all mappings. */
	smp_store_release(&epochs->open, end.epoch + 1);
	spin_unlock(&epochs->lock);
	return end;
}

static void rio_epochs_add_milestone(struct rio_epochs *epochs, const struct rio_milestone *end)
{
	unsigned int count = epochs->milestone_count;
	u64 previous = count ? epochs->milestones[count - 1].position : epochs->tail;

	if (end->position - previous >= epochs->blocks / RIO_MILESTONES &&
	    count < ARRAY_SIZE(epochs->milestones))
		epochs->milestones[epochs->milestone_count++] = *end;
}

void rio_epochs_set_durable(struct rio_fs *fs, const struct rio_milestone *end, long charge)
{
	struct rio_epochs *epochs = fs->epochs;

	spin_lock(&epochs->lock);
	rio_epochs_add_milestone(epochs, end);
	epochs->closed_since = 0;
	WRITE_ONCE(epochs->expected_callers, epochs->closed_callers + epochs->open_callers);
	epochs->durable.time = end->time;
	epochs->durable.jiffies = end->jiffies;
	WRITE_ONCE(epochs->durable.position, end->position);
	/* If the commit has lost the reserve, an fsync that sees its epoch must see that too. */
	smp_store_release(&epochs->durable.epoch, end->epoch);
	spin_unlock(&epochs->lock);
	atomic_long_sub(charge, &epochs->charged);
}

struct rio_milestone rio_epochs_durable(struct rio_fs *fs)
{
	struct rio_milestone milestone;

	spin_lock(&fs->epochs->lock);
	milestone = fs->epochs->durable;
	spin_unlock(&fs->epochs->lock);
	return milestone;
}

struct rio_milestone rio_epochs_next_milestone(struct rio_fs *fs)
{
	struct rio_epochs *epochs = fs->epochs;
	struct rio_milestone milestone;

	spin_lock(&epochs->lock);
	milestone = epochs->milestone_count ? epochs->milestones[0] : epochs->durable;
	spin_unlock(&epochs->lock);
	return milestone;
}

void rio_epochs_move_tail(struct rio_fs *fs, const struct rio_milestone *milestone)
{
	struct rio_epochs *epochs = fs->epochs;
	unsigned int kept = 0;

	spin_lock(&epochs->lock);
	WRITE_ONCE(epochs->first_live, milestone->epoch + 1);
	WRITE_ONCE(epochs->tail, milestone->position);
	for (unsigned int i = 0; i < epochs->milestone_count; i++)
		if (epochs->milestones[i].epoch > milestone->epoch)
			epochs->milestones[kept++] = epochs->milestones[i];
	epochs->milestone_count = kept;
	spin_unlock(&epochs->lock);
}

int rio_epochs_create(struct rio_fs *fs)
{
	struct rio_epochs *epochs = kzalloc(sizeof(*epochs), GFP_KERNEL);

	if (!epochs)
		return -ENOMEM;
	epochs->fs = fs;
	epochs->open = 1;
	epochs->first_live = 1;
	epochs->backlog = MIN_BACKLOG_BLOCKS;
	kthread_init_work(&epochs->now, rio_epochs_run_now);
	kthread_init_delayed_work(&epochs->timer, rio_epochs_run_by_timer);
	mutex_init(&epochs->commit_lock);
	init_waitqueue_head(&epochs->committed);
	init_rwsem(&epochs->fault_sem);
	spin_lock_init(&epochs->lock);
	INIT_LIST_HEAD(&epochs->deltas);
	INIT_LIST_HEAD(&epochs->mapped);
	INIT_LIST_HEAD(&epochs->open_followers);
	INIT_LIST_HEAD(&epochs->closed_followers);
	fs->epochs = epochs;
	return 0;
}

int rio_epochs_start(struct rio_fs *fs, int (*commit)(struct rio_fs *fs))
{
	struct kthread_worker *worker;

	worker = kthread_create_worker(0, "rio-log/%s", fs->lower.mnt->mnt_sb->s_id);
	if (IS_ERR(worker))
		return PTR_ERR(worker);
	fs->epochs->blocks = rio_reserve_ring_blocks(fs->reserve);
	fs->epochs->commit = commit;
	fs->epochs->worker = worker;
	return 0;
}

void rio_epochs_stop(struct rio_fs *fs)
{
	WRITE_ONCE(fs->epochs->stopped, true);
	kthread_flush_worker(fs->epochs->worker);
}

void rio_epochs_destroy(struct rio_fs *fs)
{
	struct rio_epochs *epochs = fs->epochs;

	if (epochs->worker) {
		kthread_cancel_delayed_work_sync(&epochs->timer);
		kthread_destroy_worker(epochs->worker);
	}
	kfree(epochs);
}
