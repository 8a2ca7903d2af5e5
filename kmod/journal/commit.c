// SPDX-License-Identifier: GPL-2.0
#include <linux/completion.h>
#include <linux/sched/mm.h>
#include <linux/workqueue.h>

#include "kmod/core/fs.h"
#include "kmod/mem/registry.h"
#include "kmod/reserve/reserve.h"
#include "kmod/sched/sched.h"
#include "commit.h"
#include "log.h"
#include "marker.h"

static int rio_commit_with_marker(struct rio_fs *fs)
{
	struct rio_marker_writer *marker = fs->marker;
	long allocations = atomic_long_read(&fs->allocations);
	struct rio_stamp_values stamp;
	u64 seq;
	int err;

	/*
	 * The marker's number is chosen under the log's lock, so whoever logs a
	 * later record sees this, or the number itself.
	 */
	WRITE_ONCE(marker->committing, U64_MAX);
	/*
	 * The marker is written even if it has not moved, because XFS flushes
	 * the disk's cache only if its log has something to commit.
	 */
	err = rio_marker_write(fs);
	if (err && err != -ENOSPC)
		return err;
	seq = rio_marker_offered(marker);
	stamp = rio_marker_written_stamp(fs);
	WRITE_ONCE(marker->committing, seq);
	err = rio_marker_commit(fs);
	if (err)
		return err;
	WRITE_ONCE(marker->committed.generation, stamp.generation);
	WRITE_ONCE(marker->committed.tail, stamp.tail);
	WRITE_ONCE(marker->committed.is_void, stamp.is_void);
	WRITE_ONCE(marker->committed_allocations, allocations);
	rio_registry_set_durable(&fs->registry, seq);
	rio_log_retire(fs, seq);
	atomic_long_inc(&fs->stats.lower_commits);
	return 0;
}

int rio_commit_lower_here(struct rio_fs *fs)
{
	struct rio_marker_writer *marker = fs->marker;
	long begun;
	int err;

	/* A commit that begins after this count is read must see the caller's changes. */
	smp_mb();
	begun = atomic_long_read(&marker->commits_begun);
	mutex_lock(&marker->commit_lock);
	if (atomic_long_read(&marker->commits_begun) == begun) {
		atomic_long_inc_return(&marker->commits_begun);
		rio_sched_set_commit_error(fs, rio_commit_with_marker(fs));
	}
	err = rio_commit_error(fs);
	mutex_unlock(&marker->commit_lock);
	return err;
}

int rio_commit_records(struct rio_fs *fs)
{
	if (READ_ONCE(fs->log_seq) == rio_registry_durable(&fs->registry) &&
	    atomic_long_read(&fs->allocations) == READ_ONCE(fs->marker->committed_allocations) &&
	    !rio_commit_error(fs))
		return 0;
	return rio_commit_lower(fs);
}

int rio_commit_cohort(struct rio_fs *fs)
{
	u64 generation = rio_reserve_cohort_generation(fs->reserve);
	int err;

	if (READ_ONCE(fs->marker->committed.generation) >= generation)
		return 0;
	err = rio_commit_lower(fs);
	if (err)
		return err;
	/* A commit goes ahead without the marker if there is no room to write that. */
	return READ_ONCE(fs->marker->committed.generation) >= generation ? 0 : -ENOSPC;
}

struct rio_commit_request {
	struct work_struct work;
	struct completion done;
	struct rio_fs *fs;
	int err;
};

static void rio_commit_work(struct work_struct *work)
{
	struct rio_commit_request *request = container_of(work, typeof(*request), work);
	/* Reclaim must not wait for a checkpoint that is waiting for this commit. */
	unsigned int nofs = memalloc_nofs_save();

	request->err = rio_commit_lower_here(request->fs);
	memalloc_nofs_restore(nofs);
	complete(&request->done);
}

/*
 * Another task does the work, for two reasons. If the caller were killed, btrfs
 * would fail the commit, and with it the whole mount. And the caller may hold
 * invalidate_lock, which comes after the lower file system's locks in general,
 * though not after the few that a commit takes.
 */
int rio_commit_lower(struct rio_fs *fs)
{
	struct rio_commit_request request = { .fs = fs };

	INIT_WORK_ONSTACK(&request.work, rio_commit_work);
	init_completion(&request.done);
	queue_work(system_unbound_wq, &request.work);
	wait_for_completion(&request.done);
	destroy_work_on_stack(&request.work);
	return request.err;
}
