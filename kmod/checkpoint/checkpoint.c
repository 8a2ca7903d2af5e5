// SPDX-License-Identifier: GPL-2.0
#define pr_fmt(fmt) "rio: " fmt

#include "kmod/core/fs.h"
#include "kmod/journal/commit.h"
#include "kmod/journal/marker.h"
#include "kmod/reserve/reserve.h"
#include "kmod/ring/commit.h"
#include "kmod/sched/cgroup.h"
#include "kmod/sched/epochs.h"
#include "kmod/sched/pin.h"
#include "kmod/sched/room.h"
#include "kmod/sched/sched.h"
#include "checkpoint.h"
#include "slice.h"
#include "writeback.h"

/* One attempt to bring the lower disk up to @goal. */
struct rio_pass {
	struct rio_fs *fs;
	bool for_room;
	bool voids_ring;
	struct rio_milestone goal;
	struct list_head waiting;	/* pinned inodes */
	struct list_head written;
};

/*
 * For room it is best to take only the oldest part of the ring, since none of
 * the ring is free before the pass has ended. But a pass that fails for one file
 * has to find out whether all others can be written.
 */
static int rio_checkpoint_choose_goal(struct rio_pass *pass)
{
	struct rio_fs *fs = pass->fs;
	int err;

	pass->goal = rio_epochs_next_milestone(fs);
	if (pass->for_room && !pass->voids_ring && !rio_checkpoint_error(fs) &&
	    pass->goal.position > fs->epochs->tail)
		return 0;
	err = rio_epoch_commit(fs, rio_open_epoch(fs));
	pass->goal = rio_epochs_durable(fs);
	return err;
}

static int rio_checkpoint_write_slices(struct rio_pass *pass)
{
	struct rio_fs *fs = pass->fs;
	bool last;
	int err;

	do {
		LIST_HEAD(slice);

		err = rio_slice_write(fs, &pass->waiting, &slice, &last);
		if (!err && last && !fs->writeback->has_failed)
			rio_marker_set_tail(fs, pass->goal.position);
		if (!err)
			err = rio_slice_commit(fs, &slice, &pass->waiting);
		rio_pins_splice(fs, &slice, &pass->written);
		/* What the waiting writers now add goes to the ring while the next slice is written. */
		if (pass->for_room)
			rio_epochs_kick(fs);
	} while (!err && !last);
	return err;
}

/* Logging a failed file again may cost much, so it is done only if somebody gains by it. */
static bool rio_checkpoint_may_keep_tail(struct rio_pass *pass)
{
	const struct rio_writeback *writeback = pass->fs->writeback;

	return writeback->failed_files && !rio_ring_is_crowded(pass->fs) &&
	       !rio_ring_is_given_up(pass->fs) && !writeback->written_files;
}

/*
 * Until the lower disk has all of the data, the ring may be its only durable
 * copy. So a file that cannot be written stops everybody's writes meanwhile.
 */
static int rio_checkpoint_void_ring(struct rio_pass *pass)
{
	struct rio_fs *fs = pass->fs;
	int err;

	if (fs->marker->committed.is_void)
		return 0;
	if (!pass->voids_ring)
		return -EAGAIN;
	if (fs->writeback->failed_files)
		return -EIO;
	rio_marker_void_ring(fs);
	err = rio_commit_lower_here(fs);
	if (err)
		return err;
	/* A commit goes ahead without the marker if there is no room to write that. */
	return fs->marker->committed.is_void ? 0 : -ENOSPC;
}

static int rio_checkpoint_move_tail(struct rio_pass *pass)
{
	struct rio_fs *fs = pass->fs;
	time64_t time = fs->writeback->failed_files ? 0 : pass->goal.time;
	int err;

	/*
	 * A page that changed while it was being copied may be torn below. The
	 * image that would repair it is about to go, so its next must be there.
	 */
	err = rio_epoch_commit(fs, rio_open_epoch(fs));
	if (err)
		return err;
	if (!rio_ring_is_given_up(fs) &&
	    rio_reserve_move_tail(fs->reserve, pass->goal.position, fs->marker->committed.tail, time))
		rio_ring_give_up(fs, -EIO);
	/* Until it is void, the ring would still be replayed from its old tail. */
	err = rio_ring_is_given_up(fs) ? rio_checkpoint_void_ring(pass) : rio_commit_cohort(fs);
	if (err)
		return err;
	rio_epochs_move_tail(fs, &pass->goal);
	return 0;
}

static int rio_checkpoint_finish(struct rio_pass *pass)
{
	struct rio_fs *fs = pass->fs;
	int err;

	/* btrfs may report a failed write only at the commit. */
	if (fs->writeback->disk_error)
		return fs->writeback->disk_error;
	rio_pins_for_each(fs, &pass->written, rio_writeback_count);
	if (!rio_checkpoint_may_keep_tail(pass)) {
		rio_pins_for_each(fs, &pass->written, rio_writeback_log_if_failed);
		err = rio_checkpoint_move_tail(pass);
		if (err)
			return err;
	}
	rio_pins_for_each(fs, &pass->written, rio_writeback_settle);
	return 0;
}

/* Returns -EAGAIN if the reserve was lost on the way, so that another pass is needed. */
static int rio_checkpoint_run_pass(struct rio_pass *pass)
{
	struct rio_fs *fs = pass->fs;
	int err, file_err;

	pass->voids_ring = rio_ring_is_given_up(fs);
	err = rio_checkpoint_choose_goal(pass);
	if (err)
		return err;
	/* Every file that changed up to the goal is pinned by now. */
	rio_pins_take_all(fs, &pass->waiting);
	rio_writeback_begin_pass(fs, pass->goal.epoch);
	err = rio_checkpoint_write_slices(pass);
	if (!err)
		err = rio_checkpoint_finish(pass);
	rio_writeback_drop_unfinished(fs);
	rio_pins_splice(fs, &pass->waiting, &pass->written);
	file_err = rio_pins_put_back(fs, &pass->written);
	return err ?: file_err;
}

static void rio_checkpoint_report(struct rio_fs *fs, int err, time64_t time)
{
	const char *lower = fs->lower.mnt->mnt_sb->s_id;
	int previous = rio_checkpoint_error(fs);

	if (err) {
		if (!previous)
			pr_err("checkpoint to %s failed (error %d); changes stay in RAM until it works\n",
			       lower, err);
		WRITE_ONCE(fs->stats.last_error, err);
		WRITE_ONCE(fs->stats.last_error_time, ktime_get_real_seconds());
		return;
	}
	if (previous)
		pr_info("checkpoints to %s work again\n", lower);
	atomic_long_inc(&fs->stats.checkpoints);
	WRITE_ONCE(fs->stats.checkpoint_time, time);
}

void rio_checkpoint(struct rio_fs *fs, bool for_room)
{
	struct rio_pass pass = { .fs = fs, .for_room = for_room };
	s64 cgroup_load = rio_cgroup_load_added(fs);
	bool was_full = rio_memory_is_full(fs);
	unsigned long freed = fs->writeback->freed;
	int err;

	INIT_LIST_HEAD(&pass.waiting);
	INIT_LIST_HEAD(&pass.written);
	rio_sched_begin_run(fs);
	err = rio_checkpoint_run_pass(&pass);
	if (err == -EAGAIN && !pass.voids_ring)
		err = rio_checkpoint_run_pass(&pass);
	rio_checkpoint_report(fs, err, pass.goal.time);
	if (!for_room)
		rio_cgroup_release_load(fs, cgroup_load);
	rio_sched_end_run(fs, pass.goal.jiffies, err, was_full && fs->writeback->freed == freed);
}
