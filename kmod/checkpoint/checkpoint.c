// SPDX-License-Identifier: GPL-2.0
#define pr_fmt(fmt) "rio: " fmt

#include <linux/blkdev.h>

#include "kmod/core/fs.h"
#include "kmod/journal/log.h"
#include "kmod/journal/marker.h"
#include "kmod/mem/registry.h"
#include "kmod/reserve/monitor.h"
#include "kmod/sched/cgroup.h"
#include "kmod/sched/pin.h"
#include "kmod/sched/sched.h"
#include "checkpoint.h"
#include "writeback.h"

static int rio_checkpoint_commit(struct rio_fs *fs)
{
	u64 seq;
	int err;

	/*
	 * The marker's number is chosen under the log's lock, so whoever logs a
	 * later record sees this, or the number itself.
	 */
	WRITE_ONCE(fs->marker->committing, U64_MAX);
	/*
	 * The marker is written even if it has not moved, because XFS flushes
	 * the disk's cache only if its log has something to commit.
	 */
	err = rio_marker_write(fs);
	if (err && err != -ENOSPC)
		return err;
	seq = rio_marker_offered(fs->marker);
	WRITE_ONCE(fs->marker->committing, seq);
	err = rio_marker_commit(fs);
	if (err)
		return err;
	rio_registry_set_durable(&fs->registry, seq);
	rio_log_retire(fs, seq);
	return 0;
}

static int rio_checkpoint_inodes(struct rio_fs *fs, struct list_head *taken)
{
	LIST_HEAD(started);
	LIST_HEAD(written);
	LIST_HEAD(left);
	struct blk_plug plug;
	int err;

	/* The plug lets small files that lie side by side on the disk share one request. */
	blk_start_plug(&plug);
	rio_pins_for_each(fs, taken, &started, rio_writeback_start);
	blk_finish_plug(&plug);
	rio_pins_for_each(fs, &started, &written, rio_writeback_wait);

	err = rio_checkpoint_commit(fs);
	rio_sched_set_commit_error(fs, err);
	if (err) {
		rio_pins_put_back(fs, &written);
		return err;
	}
	rio_pins_for_each(fs, &written, &left, rio_writeback_retire);
	return rio_pins_put_back(fs, &left);
}

static void rio_checkpoint_report(struct rio_fs *fs, int err, time64_t started)
{
	const char *lower = fs->lower.mnt->mnt_sb->s_id;
	int previous = rio_checkpoint_error(fs);

	if (err) {
		if (!previous)
			pr_err("checkpoint to %s failed (error %d); changes stay in RAM until it works\n",
			       lower, err);
		WRITE_ONCE(fs->stats.last_error, err);
		WRITE_ONCE(fs->stats.last_error_time, started);
		return;
	}
	if (previous)
		pr_info("checkpoints to %s work again\n", lower);
	atomic_long_inc(&fs->stats.checkpoints);
	WRITE_ONCE(fs->stats.checkpoint_time, started);
	rio_reserve_note_checkpoint(fs->reserve, started);
}

void rio_checkpoint(struct rio_fs *fs)
{
	time64_t started = ktime_get_real_seconds();
	s64 cgroup_load = rio_cgroup_load_added(fs);
	u64 started_jiffies;
	LIST_HEAD(taken);
	int err;

	started_jiffies = rio_sched_begin_run(fs, &taken);
	err = rio_checkpoint_inodes(fs, &taken);
	rio_checkpoint_report(fs, err, started);
	rio_cgroup_release_load(fs, cgroup_load);
	rio_sched_end_run(fs, started_jiffies, err);
}
