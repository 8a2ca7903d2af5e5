// SPDX-License-Identifier: GPL-2.0
#include <linux/slab.h>

#include "kmod/core/fs.h"
#include "kmod/core/inode.h"
#include "kmod/core/trace.h"
#include "kmod/mem/registry.h"
#include "sched.h"

#define FIRST_RETRY	HZ
#define LAST_RETRY	(30 * HZ)
#define RETRY_PAUSE	(HZ / 10)

enum { KICKED_WHOLE, KICKED_FOR_ROOM };

int rio_checkpoint_error(struct rio_fs *fs)
{
	return READ_ONCE(fs->sched->error);
}

int rio_commit_error(struct rio_fs *fs)
{
	return READ_ONCE(fs->sched->commit_error);
}

void rio_sched_set_commit_error(struct rio_fs *fs, int err)
{
	struct rio_sched *sched = fs->sched;
	bool first = err && !sched->commit_error;

	WRITE_ONCE(sched->commit_error, err);
	/* It is a checkpoint that reports the error, and that tries again until it is gone. */
	if (first && current != sched->worker->task)
		kthread_queue_work(sched->worker, &sched->whole);
}

/* The error that stops the writers of every file. */
static int rio_mount_error(struct rio_fs *fs)
{
	int err = rio_checkpoint_error(fs);

	return !err || rio_error_concerns_one_file(err) ? rio_commit_error(fs) : err;
}

int rio_full_error(struct rio_fs *fs)
{
	return READ_ONCE(fs->sched->full_error);
}

int rio_file_error(struct inode *inode)
{
	return rio_mount_error(RIO_FS(inode)) ?: READ_ONCE(RIO_I(inode)->writeback_error);
}

bool rio_is_clean(struct rio_fs *fs)
{
	return !READ_ONCE(fs->sched->pinned_count) && !rio_checkpoint_error(fs) &&
	       !rio_commit_error(fs) && READ_ONCE(fs->log_seq) == rio_registry_durable(&fs->registry);
}

bool rio_writes_through(struct rio_fs *fs)
{
	/*
	 * The caller has made a change and now reads the flags. Whoever sets a
	 * flag then syncs. With a barrier on each side, either the caller sees
	 * the flag and syncs its change itself, or the setter's sync sees the
	 * change.
	 */
	smp_mb();
	return READ_ONCE(fs->write_through);
}

unsigned long rio_dirty_seconds(struct rio_fs *fs)
{
	struct rio_sched *sched = fs->sched;
	u64 since;

	spin_lock(&sched->lock);
	since = sched->running_since ?: sched->waiting_since;
	spin_unlock(&sched->lock);
	return since && !rio_is_clean(fs) ? (get_jiffies_64() - since) / HZ : 0;
}

static void rio_sched_kick_run(struct rio_fs *fs, unsigned int bit, struct kthread_work *work)
{
	struct rio_sched *sched = fs->sched;

	/* After a failure only the timer, explicit syncs and refused writers try again. */
	if (rio_mount_error(fs))
		return;
	if (!test_bit(bit, &sched->kicked) && !test_and_set_bit(bit, &sched->kicked))
		kthread_queue_work(sched->worker, work);
}

void rio_sched_kick(struct rio_fs *fs)
{
	rio_sched_kick_run(fs, KICKED_WHOLE, &fs->sched->whole);
}

void rio_sched_kick_for_room(struct rio_fs *fs)
{
	rio_sched_kick_run(fs, KICKED_FOR_ROOM, &fs->sched->for_room);
}

/*
 * How many jiffies a change may wait for its checkpoint, or 0 for no limit.
 *
 * A mount that writes through still needs the timer. A store through a mapping
 * can only kick a checkpoint, and a kick is ignored while another is running.
 */
static unsigned long rio_sched_period(struct rio_fs *fs)
{
	if (READ_ONCE(fs->write_through))
		return HZ;
	return READ_ONCE(fs->options.checkpoint_seconds) * (long)HZ;
}

void rio_sched_set_timer(struct rio_fs *fs)
{
	struct rio_sched *sched = fs->sched;
	unsigned long retry = READ_ONCE(sched->retry_delay);
	unsigned long period = rio_sched_period(fs);
	u64 since = READ_ONCE(sched->waiting_since);
	s64 delay = since + period - get_jiffies_64();

	if (rio_mount_error(fs))
		kthread_mod_delayed_work(sched->worker, &sched->timer, retry);
	else if (rio_checkpoint_error(fs))
		kthread_mod_delayed_work(sched->worker, &sched->timer, min_not_zero(retry, period));
	else if (since && period)
		kthread_mod_delayed_work(sched->worker, &sched->timer, max(delay, 0LL));
}

void rio_sched_note_change(struct rio_fs *fs)
{
	struct rio_sched *sched = fs->sched;
	bool first;

	spin_lock(&sched->lock);
	first = !sched->waiting_since;
	if (first)
		sched->waiting_since = get_jiffies_64();
	spin_unlock(&sched->lock);
	if (first)
		rio_sched_set_timer(fs);
}

void rio_sched_begin_run(struct rio_fs *fs)
{
	struct rio_sched *sched = fs->sched;

	WRITE_ONCE(sched->full_error, 0);
	spin_lock(&sched->lock);
	sched->running_since = sched->waiting_since ?: get_jiffies_64();
	sched->waiting_since = 0;
	spin_unlock(&sched->lock);
	trace_rio_checkpoint_begin(fs, READ_ONCE(sched->pinned_count));
}

void rio_sched_end_run(struct rio_fs *fs, u64 reached, int err, bool stayed_full)
{
	struct rio_sched *sched = fs->sched;
	unsigned long retry = FIRST_RETRY;

	if (sched->error)
		retry = min_t(unsigned long, 2 * sched->retry_delay, LAST_RETRY);
	WRITE_ONCE(sched->retry_delay, retry);
	WRITE_ONCE(sched->end_time, jiffies);
	WRITE_ONCE(sched->error, err);
	WRITE_ONCE(sched->full_error, stayed_full ? err : 0);
	trace_rio_checkpoint_end(fs, err);

	spin_lock(&sched->lock);
	if (err)
		sched->waiting_since = sched->running_since;
	else if (sched->pinned_count)
		sched->waiting_since = reached;
	sched->running_since = 0;
	spin_unlock(&sched->lock);
	rio_sched_set_timer(fs);
}

void rio_sched_note_step(struct rio_fs *fs)
{
	atomic_long_inc_return(&fs->sched->steps);
	if (wq_has_sleeper(&fs->sched->stepped))
		wake_up_all(&fs->sched->stepped);
}

static void rio_sched_run(struct rio_sched *sched, unsigned int bit)
{
	if (!READ_ONCE(sched->stopped))
		sched->checkpoint(sched->fs, bit == KICKED_FOR_ROOM);
	clear_bit(bit, &sched->kicked);
	/*
	 * A waiter reads a count, kicks, and sleeps until the count changes. If
	 * it read the new count but still saw @kicked set, its kick would be
	 * ignored and no further run would wake it. Pairs with the waiters'
	 * acquiring reads.
	 */
	smp_mb__after_atomic();
	if (bit == KICKED_WHOLE)
		WRITE_ONCE(sched->whole_runs, sched->whole_runs + 1);
	rio_sched_note_step(sched->fs);
}

static void rio_sched_run_whole(struct kthread_work *work)
{
	rio_sched_run(container_of(work, struct rio_sched, whole), KICKED_WHOLE);
}

static void rio_sched_run_for_room(struct kthread_work *work)
{
	rio_sched_run(container_of(work, struct rio_sched, for_room), KICKED_FOR_ROOM);
}

static void rio_sched_run_by_timer(struct kthread_work *work)
{
	struct rio_sched *sched = container_of(work, struct rio_sched, timer.work);

	if (sched->error || (READ_ONCE(sched->waiting_since) && rio_sched_period(sched->fs)))
		rio_sched_run(sched, KICKED_WHOLE);
}

void rio_sched_run_work(struct rio_fs *fs, struct kthread_work *work)
{
	kthread_queue_work(fs->sched->worker, work);
	kthread_flush_work(work);
}

int rio_sync_anyway(struct rio_fs *fs)
{
	rio_sched_run_work(fs, &fs->sched->whole);
	return rio_checkpoint_error(fs);
}

int rio_sync(struct rio_fs *fs)
{
	return rio_is_clean(fs) ? 0 : rio_sync_anyway(fs);
}

int rio_sync_file(struct inode *inode)
{
	return rio_sync(RIO_FS(inode)) ? rio_file_error(inode) : 0;
}

int rio_retry_file_error(struct inode *inode)
{
	struct rio_fs *fs = RIO_FS(inode);

	if (rio_mount_error(fs) && time_after(jiffies, READ_ONCE(fs->sched->end_time) + RETRY_PAUSE))
		rio_sync_anyway(fs);
	return rio_file_error(inode);
}

int rio_wait_for_checkpoint(struct rio_fs *fs, long timeout)
{
	struct rio_sched *sched = fs->sched;
	/* The count must be read before @kicked; see rio_sched_run(). */
	unsigned long runs = smp_load_acquire(&sched->whole_runs);
	long left;
	int err;

	rio_sched_kick(fs);
	atomic_long_inc(&fs->stats.throttles);
	trace_rio_throttle_begin(fs, READ_ONCE(sched->pinned_count));
	left = wait_event_killable_timeout(sched->stepped, READ_ONCE(sched->whole_runs) != runs ||
							   rio_mount_error(fs), timeout);
	err = left < 0 ? -EINTR : rio_mount_error(fs);
	trace_rio_throttle_end(fs, err);
	return err;
}

unsigned long rio_sched_steps(struct rio_fs *fs)
{
	return atomic_long_read_acquire(&fs->sched->steps);
}

int rio_sched_wait_for_step(struct rio_fs *fs, unsigned long steps)
{
	if (wait_event_killable(fs->sched->stepped,
				rio_sched_steps(fs) != steps || rio_mount_error(fs)))
		return -EINTR;
	return rio_mount_error(fs);
}

int rio_sched_create(struct rio_fs *fs)
{
	struct rio_sched *sched = kzalloc(sizeof(*sched), GFP_KERNEL);

	if (!sched)
		return -ENOMEM;
	sched->fs = fs;
	sched->end_time = jiffies;
	kthread_init_work(&sched->whole, rio_sched_run_whole);
	kthread_init_work(&sched->for_room, rio_sched_run_for_room);
	kthread_init_delayed_work(&sched->timer, rio_sched_run_by_timer);
	init_waitqueue_head(&sched->stepped);
	spin_lock_init(&sched->lock);
	INIT_LIST_HEAD(&sched->pinned);
	fs->sched = sched;
	return 0;
}

int rio_sched_start(struct rio_fs *fs, void (*checkpoint)(struct rio_fs *fs, bool for_room))
{
	struct kthread_worker *worker;

	worker = kthread_create_worker(0, "rio/%s", fs->lower.mnt->mnt_sb->s_id);
	if (IS_ERR(worker))
		return PTR_ERR(worker);
	fs->sched->checkpoint = checkpoint;
	fs->sched->worker = worker;
	return 0;
}

void rio_sched_stop(struct rio_fs *fs)
{
	WRITE_ONCE(fs->sched->stopped, true);
	kthread_flush_worker(fs->sched->worker);
}

void rio_sched_destroy(struct rio_fs *fs)
{
	struct rio_sched *sched = fs->sched;

	if (sched->worker) {
		kthread_cancel_delayed_work_sync(&sched->timer);
		kthread_destroy_worker(sched->worker);
	}
	kfree(sched);
}
