// SPDX-License-Identifier: GPL-2.0
#define pr_fmt(fmt) "rio: " fmt

#include <linux/cred.h>
#include <linux/slab.h>
#include <linux/string_helpers.h>

#include "kmod/core/fs.h"
#include "kmod/core/inode.h"
#include "kmod/core/trace.h"
#include "kmod/dirty/budget.h"
#include "kmod/dirty/object.h"
#include "kmod/dirty/page.h"
#include "kmod/journal/marker.h"
#include "kmod/lib/compat.h"
#include "kmod/lower/access.h"
#include "kmod/lower/attributes.h"
#include "kmod/lower/data.h"
#include "kmod/sched/epochs.h"
#include "kmod/sched/sched.h"
#include "safesync/contents.h"
#include "batch.h"
#include "writeback.h"

int rio_writeback_create(struct rio_fs *fs)
{
	fs->writeback = kzalloc(sizeof(*fs->writeback), GFP_KERNEL);
	if (!fs->writeback)
		return -ENOMEM;
	fs->writeback->batch = rio_batch_alloc();
	if (fs->writeback->batch)
		return 0;
	kfree(fs->writeback);
	return -ENOMEM;
}

void rio_writeback_destroy(struct rio_fs *fs)
{
	kfree(fs->writeback->batch);
	kfree(fs->writeback);
}

void rio_writeback_begin_pass(struct rio_fs *fs, u64 epoch)
{
	struct rio_writeback *writeback = fs->writeback;

	writeback->epoch = epoch;
	writeback->has_failed = false;
	writeback->disk_error = 0;
	writeback->failed_files = 0;
	writeback->written_files = 0;
}

static void rio_writeback_set_unfinished(struct rio_writeback *writeback, struct inode *inode,
					 pgoff_t index)
{
	if (inode)
		ihold(inode);
	iput(writeback->unfinished);
	writeback->unfinished = inode;
	writeback->resume_at = index;
}

void rio_writeback_drop_unfinished(struct rio_fs *fs)
{
	rio_writeback_set_unfinished(fs->writeback, NULL, 0);
}

/* Whether the file has changed in an epoch that the running pass is to take out of the ring. */
static bool rio_writeback_is_due(struct inode *inode)
{
	u64 first = READ_ONCE(RIO_I(inode)->object.first_epoch);

	return first && first <= RIO_FS(inode)->writeback->epoch;
}

/*
 * Truncating frees the blocks that are allocated beyond the end too. Those that
 * lie before the cut may be all that backs a registered page, so a shorter file
 * is first extended over them.
 */
static int rio_writeback_cut(struct inode *inode, loff_t cut)
{
	int err = 0;

	if (cut > i_size_read(RIO_I(inode)->lower_inode))
		err = rio_lower_truncate(inode, cut);
	return err ?: rio_lower_truncate(inode, cut);
}

static int rio_writeback_size_and_times(struct inode *inode, const struct rio_snapshot *snapshot)
{
	int err;

	if (i_size_read(RIO_I(inode)->lower_inode) < snapshot->size) {
		err = rio_lower_truncate(inode, snapshot->size);
		if (err)
			return err;
	}
	rio_marker_keep_ahead(RIO_FS(inode), inode_get_ctime(inode).tv_sec);
	return rio_lower_copy_times(inode);
}

static int rio_writeback_file(struct inode *inode, pgoff_t *index)
{
	struct rio_writeback *writeback = RIO_FS(inode)->writeback;
	long pages_left = writeback->pages_left;
	struct rio_snapshot snapshot;
	int err;

	lockdep_assert_held(&RIO_I(inode)->writeback_lock);
	err = rio_object_snapshot(inode, &snapshot);
	if (err)
		return err;
	RIO_I(inode)->lower_changed = true;
	rio_marker_keep_ahead(RIO_FS(inode), 0);
	if (snapshot.cut != RIO_NO_CUT) {
		err = rio_writeback_cut(inode, snapshot.cut);
		if (err)
			return err;
	}
	err = rio_batch_copy_pages(writeback->batch, inode, writeback->epoch, index,
				   &writeback->pages_left);
	if (err || *index)
		return err;
	/* Replay could not set the times back if the ring had no state of the file. */
	if (!rio_epoch_is_live(RIO_FS(inode), snapshot.epoch) && writeback->pages_left == pages_left)
		return 0;
	return rio_writeback_size_and_times(inode, &snapshot);
}

/*
 * Returns the file's path from the mount's root, with line breaks and quotes
 * escaped because any user may have chosen it; or NULL. Rio's own dentry may
 * have been reclaimed, but the lower one is always there, and its mount is
 * rooted at the lower directory.
 */
static char *rio_writeback_path(struct inode *inode)
{
	struct path lower = rio_lower_path(inode);
	char *buffer = kmalloc(PATH_MAX, GFP_NOFS);
	char *path, *escaped;

	if (!buffer)
		return NULL;
	path = d_path(&lower, buffer, PATH_MAX);
	escaped = IS_ERR(path) ? NULL : kstrdup_quotable(path, GFP_NOFS);
	kfree(buffer);
	return escaped;
}

/* Keeps and reports the first error that the running checkpoint meets in this file. */
static void rio_writeback_note_error(struct inode *inode, int err)
{
	struct rio_writeback *writeback = RIO_FS(inode)->writeback;
	struct rio_inode *ri = RIO_I(inode);
	char *path;

	if (!err || ri->pending_error)
		return;
	ri->pending_error = err;
	writeback->has_failed = true;
	WRITE_ONCE(ri->writeback_error, err);
	if (!rio_error_concerns_one_file(err) && err != -ENOSPC && !writeback->disk_error)
		writeback->disk_error = err;

	path = rio_writeback_path(inode);
	trace_rio_writeback_error(inode, path ?: "?", err);
	pr_err_ratelimited("checkpoint cannot write \"%s\" (inode %llu) under %s: error %d\n",
			   path ?: "?", (u64)inode->i_ino, RIO_FS(inode)->options.lowerdir, err);
	kfree(path);
}

void rio_writeback_start(struct inode *inode)
{
	struct rio_writeback *writeback = RIO_FS(inode)->writeback;
	pgoff_t index = inode == writeback->unfinished ? writeback->resume_at : 0;
	struct rio_inode *ri = RIO_I(inode);
	const struct cred *cred;
	int err;

	ri->in_slice = rio_writeback_is_due(inode);
	if (!index)
		ri->pending_error = 0;
	if (!ri->in_slice || ri->pending_error) {
		rio_writeback_set_unfinished(writeback, NULL, 0);
		return;
	}
	ri->slice_start = index;
	cred = override_creds(RIO_FS(inode)->cred);
	rio_lock_writeback(inode);
	err = rio_budget_translate_error(inode, rio_writeback_file(inode, &index));
	if (err)
		rio_batch_conceal_pages(writeback->batch, inode);
	rio_unlock_writeback(inode);
	if (!err)
		err = filemap_fdatawrite(ri->lower_inode->i_mapping);
	revert_creds(cred);

	/* A file without pages takes time too. */
	writeback->pages_left--;
	rio_writeback_set_unfinished(writeback, index && !err ? inode : NULL, index);
	rio_writeback_note_error(inode, err);
}

void rio_writeback_wait(struct inode *inode)
{
	struct rio_inode *ri = RIO_I(inode);

	if (ri->in_slice)
		rio_writeback_note_error(inode, rio_lower_flush(inode, &ri->lower_errors));
}

static void rio_writeback_retire_pages(struct inode *inode, pgoff_t first, pgoff_t last)
{
	struct rio_writeback *writeback = RIO_FS(inode)->writeback;

	if (atomic_long_read(&RIO_I(inode)->registered))
		writeback->freed += rio_pages_retire(inode, first, last, writeback->epoch);
}

void rio_writeback_retire(struct inode *inode)
{
	struct rio_writeback *writeback = RIO_FS(inode)->writeback;
	struct rio_inode *ri = RIO_I(inode);
	errseq_t *wb_err = &ri->lower_inode->i_mapping->wb_err;

	if (!ri->in_slice)
		return;
	/* btrfs finishes a write after its pages' I/O, and may fail only then. */
	rio_writeback_note_error(inode, errseq_check_and_advance(wb_err, &ri->lower_errors));
	if (ri->pending_error)
		return;
	rio_lock_writeback(inode);
	/*
	 * The cut is lifted before any page is retired. A retired page beyond
	 * the old cut exists only in the lower file, where readers and replay
	 * would ignore it.
	 */
	rio_object_committed(inode);
	rio_writeback_retire_pages(inode, ri->slice_start,
				   inode == writeback->unfinished ? writeback->resume_at - 1 :
								    ULONG_MAX);
	rio_unlock_writeback(inode);
}

void rio_writeback_count(struct inode *inode)
{
	struct rio_writeback *writeback = RIO_FS(inode)->writeback;

	if (RIO_I(inode)->pending_error)
		writeback->failed_files++;
	else if (RIO_I(inode)->in_slice)
		writeback->written_files++;
}

void rio_writeback_log_if_failed(struct inode *inode)
{
	if (!RIO_I(inode)->pending_error)
		return;
	rio_lock_writeback(inode);
	rio_pages_log_again(inode);
	rio_unlock_writeback(inode);
}

void rio_writeback_settle(struct inode *inode)
{
	struct rio_inode *ri = RIO_I(inode);

	if (ri->pending_error)
		return;
	/* These pages were locked at the end of their slice, or were still waiting for a commit. */
	if (ri->in_slice) {
		rio_lock_writeback(inode);
		rio_writeback_retire_pages(inode, 0, ULONG_MAX);
		rio_unlock_writeback(inode);
	}
	/*
	 * The error of an earlier checkpoint is cleared only now that the file
	 * is safe. A task that waited for that checkpoint may be reading it at
	 * this very moment, and must not be told of a success that has not
	 * happened.
	 */
	WRITE_ONCE(ri->writeback_error, 0);
	RIO_FS(inode)->writeback->freed += rio_object_settle(inode);
}
