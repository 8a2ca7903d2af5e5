// SPDX-License-Identifier: GPL-2.0
#define pr_fmt(fmt) "rio: " fmt

#include <linux/blkdev.h>
#include <linux/slab.h>

#include "kmod/core/fs.h"
#include "kmod/reserve/reserve.h"
#include "writeback.h"

#define CREATE_TRACE_POINTS
#include "kmod/core/trace.h"

#define FIRST_RETRY	HZ
#define LAST_RETRY	(30 * HZ)

static struct rio_fs *fs_of(struct rio_checkpointer *checkpointer)
{
	return container_of(checkpointer, struct rio_fs, checkpointer);
}

int rio_error(struct rio_fs *fs)
{
	return READ_ONCE(fs->checkpointer.error);
}

/* Users can spend quotas, or run or lease lower files, behind Rio's back. That stops nobody else. */
static bool concerns_one_file(int err)
{
	return err == -EDQUOT || err == -ETXTBSY;
}

static int common_error(struct rio_fs *fs)
{
	int err = rio_error(fs);

	return concerns_one_file(err) ? rio_commit_error(fs) : err;
}

int rio_file_error(struct inode *inode)
{
	return common_error(RIO_FS(inode)) ?: READ_ONCE(RIO_I(inode)->writeback_error);
}

int rio_commit_error(struct rio_fs *fs)
{
	return READ_ONCE(fs->checkpointer.commit_error);
}

bool rio_is_clean(struct rio_fs *fs)
{
	return !READ_ONCE(fs->checkpointer.pinned_count) && !rio_error(fs) &&
	       rio_log_seq(&fs->log) == rio_registry_durable(&fs->registry);
}

bool rio_writes_through(struct rio_fs *fs)
{
	/* Either the caller sees the flag, or its setter's checkpoint sees the caller's change. */
	smp_mb();
	return READ_ONCE(fs->write_through);
}

unsigned long rio_dirty_seconds(struct rio_fs *fs)
{
	struct rio_checkpointer *cp = &fs->checkpointer;
	u64 since;

	spin_lock(&cp->lock);
	since = cp->running_since ?: cp->waiting_since;
	spin_unlock(&cp->lock);
	return since && !rio_is_clean(fs) ? (get_jiffies_64() - since) / HZ : 0;
}

void rio_checkpoint_kick(struct rio_fs *fs)
{
	struct rio_checkpointer *cp = &fs->checkpointer;

	/* After a failure only the timer and explicit syncs try again. */
	if (!common_error(fs) && !test_bit(0, &cp->kicked) && !test_and_set_bit(0, &cp->kicked))
		kthread_queue_work(cp->worker, &cp->now);
}

void rio_checkpoint_if_crowded(struct rio_fs *fs)
{
	long half = rio_registry_limit(&fs->registry) / 2;

	if (rio_registry_used(&fs->registry) > half ||
	    READ_ONCE(fs->checkpointer.pinned_count) > half)
		rio_checkpoint_kick(fs);
}

/* 0 for none. A store through a mapping cannot be written through, and its kick may be lost. */
static unsigned long period(struct rio_fs *fs)
{
	return READ_ONCE(fs->write_through) ? HZ : READ_ONCE(fs->options.checkpoint_seconds) * (long)HZ;
}

void rio_checkpoint_reschedule(struct rio_fs *fs)
{
	struct rio_checkpointer *cp = &fs->checkpointer;
	unsigned long retry = READ_ONCE(cp->retry_delay);
	unsigned long stay = period(fs);
	u64 since = READ_ONCE(cp->waiting_since);
	s64 delay = since + stay - get_jiffies_64();

	if (common_error(fs))
		kthread_mod_delayed_work(cp->worker, &cp->timer, retry);
	else if (rio_error(fs))
		kthread_mod_delayed_work(cp->worker, &cp->timer, min_not_zero(retry, stay));
	else if (since && stay)
		kthread_mod_delayed_work(cp->worker, &cp->timer, max(delay, 0LL));
}

void rio_checkpoint_schedule(struct rio_fs *fs)
{
	struct rio_checkpointer *cp = &fs->checkpointer;
	bool first;

	spin_lock(&cp->lock);
	first = !cp->waiting_since;
	if (first)
		cp->waiting_since = get_jiffies_64();
	spin_unlock(&cp->lock);
	if (first)
		rio_checkpoint_reschedule(fs);
	rio_checkpoint_if_crowded(fs);
}

void rio_pin(struct inode *inode)
{
	struct rio_checkpointer *cp = &RIO_FS(inode)->checkpointer;
	bool fresh;

	spin_lock(&cp->lock);
	fresh = list_empty(&RIO_I(inode)->pinned);
	if (fresh) {
		ihold(inode);
		list_add_tail(&RIO_I(inode)->pinned, &cp->pinned);
		cp->pinned_count++;
	}
	spin_unlock(&cp->lock);
	if (fresh)
		rio_cgroup_note_pin(RIO_FS(inode));
	rio_checkpoint_schedule(RIO_FS(inode));
}

static bool unpin_if_within(struct inode *inode, u64 seq)
{
	struct rio_checkpointer *cp = &RIO_FS(inode)->checkpointer;
	struct rio_inode *ri = RIO_I(inode);
	bool unpin;

	spin_lock(&cp->lock);
	unpin = !list_empty(&ri->pinned) && READ_ONCE(ri->last_seq) <= seq;
	if (unpin) {
		list_del_init(&ri->pinned);
		cp->pinned_count--;
	}
	spin_unlock(&cp->lock);
	if (unpin)
		iput(inode);
	return unpin;
}

void rio_unpin(struct inode *inode)
{
	unpin_if_within(inode, U64_MAX);
}

bool rio_unpin_if_durable(struct inode *inode)
{
	return unpin_if_within(inode, rio_registry_durable(&RIO_FS(inode)->registry));
}

/* Moves each inode from @from to @to and visits it. Any may be unpinned meanwhile. */
static void visit(struct rio_checkpointer *cp, struct list_head *from, struct list_head *to,
		  void (*step)(struct inode *inode))
{
	spin_lock(&cp->lock);
	while (!list_empty(from)) {
		struct rio_inode *ri = list_first_entry(from, struct rio_inode, pinned);

		list_move_tail(&ri->pinned, to);
		ihold(&ri->vfs);
		spin_unlock(&cp->lock);
		step(&ri->vfs);
		iput(&ri->vfs);
		cond_resched();
		spin_lock(&cp->lock);
	}
	spin_unlock(&cp->lock);
}

void rio_unpin_all(struct rio_fs *fs)
{
	LIST_HEAD(none);

	visit(&fs->checkpointer, &fs->checkpointer.pinned, &none, rio_unpin);
}

/* Returns an error that a file met, and one that concerns all if there is any. */
static int restore_list(struct rio_checkpointer *cp, struct list_head *left)
{
	struct rio_inode *ri;
	int err = 0;

	spin_lock(&cp->lock);
	list_for_each_entry(ri, left, pinned)
		if (ri->writeback_error && (!err || concerns_one_file(err)))
			err = ri->writeback_error;
	list_splice(left, &cp->pinned);
	spin_unlock(&cp->lock);
	return err;
}

static int commit_log(struct rio_fs *fs)
{
	u64 seq;
	int err;

	/* Written even if it has not moved: XFS flushes the disk only for a dirty log. */
	err = rio_marker_write(fs);
	if (err && err != -ENOSPC)
		return err;
	seq = rio_marker_offered(&fs->marker);
	err = rio_marker_commit(fs);
	if (err)
		return err;
	rio_registry_set_durable(&fs->registry, seq);
	rio_log_retire(fs, seq);
	return 0;
}

static int checkpoint(struct rio_fs *fs, struct list_head *taken)
{
	struct rio_checkpointer *cp = &fs->checkpointer;
	LIST_HEAD(started);
	LIST_HEAD(written);
	LIST_HEAD(left);
	struct blk_plug plug;
	int err;

	/* Small files that lie side by side share one request. */
	blk_start_plug(&plug);
	visit(cp, taken, &started, rio_writeback_start);
	blk_finish_plug(&plug);
	visit(cp, &started, &written, rio_writeback_wait);
	err = commit_log(fs);
	WRITE_ONCE(cp->commit_error, err);
	if (err) {
		restore_list(cp, &written);
		return err;
	}
	visit(cp, &written, &left, rio_writeback_retire);
	return restore_list(cp, &left);
}

static void report(struct rio_fs *fs, int err, time64_t started)
{
	struct rio_checkpointer *cp = &fs->checkpointer;
	const char *lower = fs->lower.mnt->mnt_sb->s_id;

	if (err && !cp->error)
		pr_err("checkpoint to %s failed (error %d); changes stay in RAM until it works\n",
		       lower, err);
	else if (!err && cp->error)
		pr_info("checkpoints to %s work again\n", lower);
	WRITE_ONCE(cp->retry_delay,
		   cp->error ? min_t(unsigned long, 2 * cp->retry_delay, LAST_RETRY) : FIRST_RETRY);
	WRITE_ONCE(cp->error, err);
	if (err) {
		WRITE_ONCE(fs->sysfs.last_error, err);
		WRITE_ONCE(fs->sysfs.last_error_time, started);
		return;
	}
	atomic_long_inc(&fs->sysfs.checkpoints);
	WRITE_ONCE(fs->sysfs.checkpoint_time, started);
	rio_reserve_note_checkpoint(fs->reserve, started);
}

static void run(struct rio_checkpointer *cp)
{
	time64_t started = ktime_get_real_seconds();
	u64 started_jiffies = get_jiffies_64();
	struct rio_fs *fs = fs_of(cp);
	s64 cgroup_load = atomic64_read(&fs->cgroup_load.added);
	LIST_HEAD(taken);

	if (READ_ONCE(cp->stopped))
		return;
	spin_lock(&cp->lock);
	list_splice_init(&cp->pinned, &taken);
	cp->running_since = cp->waiting_since;
	cp->waiting_since = 0;
	spin_unlock(&cp->lock);

	trace_rio_checkpoint_begin(fs);
	report(fs, checkpoint(fs, &taken), started);
	trace_rio_checkpoint_end(fs, cp->error);
	WRITE_ONCE(fs->cgroup_load.released, cgroup_load);

	spin_lock(&cp->lock);
	if (cp->error)
		cp->waiting_since = cp->running_since ?: started_jiffies;
	else if (cp->pinned_count)
		cp->waiting_since = started_jiffies;
	cp->running_since = 0;
	spin_unlock(&cp->lock);
	rio_checkpoint_reschedule(fs);

	clear_bit(0, &cp->kicked);
	smp_mb__after_atomic();		/* whoever sees this run end can kick the next */
	WRITE_ONCE(cp->runs, cp->runs + 1);
	wake_up_all(&cp->finished);
}

static void run_now(struct kthread_work *work)
{
	run(container_of(work, struct rio_checkpointer, now));
}

static void run_by_timer(struct kthread_work *work)
{
	struct rio_checkpointer *cp = container_of(work, struct rio_checkpointer, timer.work);

	if (cp->error || (READ_ONCE(cp->waiting_since) && period(fs_of(cp))))
		run(cp);
}

static void run_and_wait(struct rio_checkpointer *cp)
{
	kthread_queue_work(cp->worker, &cp->now);
	kthread_flush_work(&cp->now);
}

int rio_sync(struct rio_fs *fs)
{
	if (rio_is_clean(fs))
		return 0;
	run_and_wait(&fs->checkpointer);
	return rio_error(fs);
}

int rio_sync_file(struct inode *inode)
{
	return rio_sync(RIO_FS(inode)) ? rio_file_error(inode) : 0;
}

int rio_commit(struct rio_fs *fs)
{
	run_and_wait(&fs->checkpointer);
	return rio_commit_error(fs);
}

int rio_wait_for_checkpoint(struct rio_fs *fs, long timeout)
{
	struct rio_checkpointer *cp = &fs->checkpointer;
	unsigned long runs = READ_ONCE(cp->runs);
	int err;

	smp_rmb();			/* pairs with the end of run() */
	rio_checkpoint_kick(fs);
	atomic_long_inc(&fs->sysfs.throttles);
	trace_rio_throttle_begin(fs);
	if (wait_event_killable_timeout(cp->finished,
					READ_ONCE(cp->runs) != runs || common_error(fs), timeout) < 0)
		err = -EINTR;
	else
		err = rio_registry_full(&fs->registry) ? rio_error(fs) : common_error(fs);
	trace_rio_throttle_end(fs, err);
	return err;
}

int rio_wait_for_room(struct rio_fs *fs)
{
	int err = 0;

	while (!err && rio_registry_full(&fs->registry))
		err = rio_wait_for_checkpoint(fs, MAX_SCHEDULE_TIMEOUT);
	return err;
}

void rio_checkpointer_init(struct rio_checkpointer *cp)
{
	kthread_init_work(&cp->now, run_now);
	kthread_init_delayed_work(&cp->timer, run_by_timer);
	init_waitqueue_head(&cp->finished);
	spin_lock_init(&cp->lock);
	INIT_LIST_HEAD(&cp->pinned);
}

int rio_checkpointer_start(struct rio_fs *fs)
{
	struct rio_checkpointer *cp = &fs->checkpointer;
	struct kthread_worker *worker;

	cp->batch = kzalloc(sizeof(*cp->batch), GFP_KERNEL);
	if (!cp->batch)
		return -ENOMEM;
	worker = kthread_create_worker(0, "rio/%s", fs->lower.mnt->mnt_sb->s_id);
	if (IS_ERR(worker))
		return PTR_ERR(worker);
	cp->worker = worker;
	return 0;
}

void rio_checkpointer_stop(struct rio_fs *fs)
{
	WRITE_ONCE(fs->checkpointer.stopped, true);
	kthread_flush_worker(fs->checkpointer.worker);
}

void rio_checkpointer_destroy(struct rio_fs *fs)
{
	struct rio_checkpointer *cp = &fs->checkpointer;

	if (cp->worker) {
		kthread_cancel_delayed_work_sync(&cp->timer);
		kthread_destroy_worker(cp->worker);
	}
	kfree(cp->batch);
}
