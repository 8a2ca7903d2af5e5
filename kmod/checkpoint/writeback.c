// SPDX-License-Identifier: GPL-2.0
/*
 * Registered pages are found and read here without their locks, because a task
 * in reclaim holds such a lock while it waits for the checkpoint. The pages
 * cannot go away meanwhile, since whoever else unregisters a page holds
 * writeback_lock.
 */
#define pr_fmt(fmt) "rio: " fmt

#include <linux/bvec.h>
#include <linux/cred.h>
#include <linux/file.h>
#include <linux/slab.h>
#include <linux/string_helpers.h>

#include "kmod/core/fs.h"
#include "kmod/core/inode.h"
#include "kmod/core/trace.h"
#include "kmod/dirty/budget.h"
#include "kmod/dirty/object.h"
#include "kmod/dirty/page.h"
#include "kmod/lower/access.h"
#include "kmod/lower/attributes.h"
#include "kmod/lower/data.h"
#include "kmod/mem/protect.h"
#include "kmod/sched/sched.h"
#include "safesync/contents.h"
#include "writeback.h"

/* The disk writes this much of a large file while the next is being copied. */
#define SUBMIT_PAGES	1024
#define BATCH_PAGES	256

/* Adjacent pages on their way into one lower write. */
struct rio_batch {
	struct inode *inode;
	struct file *file;		/* the lower one */
	struct bio_vec pages[BATCH_PAGES];
	unsigned int count;
	unsigned int unsubmitted;	/* pages copied below, but not yet sent to the disk */
	loff_t pos;
	size_t bytes;
	struct rio_shootdown shootdown;
};

int rio_writeback_create(struct rio_fs *fs)
{
	fs->batch = kzalloc(sizeof(*fs->batch), GFP_KERNEL);
	return fs->batch ? 0 : -ENOMEM;
}

void rio_writeback_destroy(struct rio_fs *fs)
{
	kfree(fs->batch);
}

static size_t rio_bytes_in_file(struct inode *inode, struct folio *folio)
{
	return clamp_t(loff_t, i_size_read(inode) - folio_pos(folio), 0, PAGE_SIZE);
}

static int rio_batch_write(struct rio_batch *batch)
{
	int err = rio_lower_write(batch->inode, batch->file, batch->pages, batch->count,
				  batch->bytes, batch->pos);

	rio_shootdown_finish(&batch->shootdown);
	batch->unsubmitted += batch->count;
	if (!err && batch->unsubmitted >= SUBMIT_PAGES) {
		err = filemap_flush(batch->file->f_mapping);
		batch->unsubmitted = 0;
	}
	batch->count = 0;
	batch->bytes = 0;
	return err;
}

static void rio_writeback_conceal_page(struct folio *folio, struct rio_shootdown *shootdown)
{
	if (rio_page_exposed(folio) && folio_trylock(folio)) {
		folio_get(folio);
		rio_page_conceal(folio, shootdown);
		folio_unlock(folio);
		folio_put(folio);
	}
}

static int rio_batch_add_page(struct rio_batch *batch, struct folio *folio)
{
	size_t bytes;
	int err;

	if (batch->count == BATCH_PAGES || batch->pos + batch->bytes != folio_pos(folio)) {
		err = rio_batch_write(batch);
		if (err)
			return err;
		batch->pos = folio_pos(folio);
	}
	rio_writeback_conceal_page(folio, &batch->shootdown);
	/*
	 * A page that is still exposed is written too. It may change without
	 * Rio's knowing, so rio_page_copied() stays false for it and it is not
	 * retired.
	 */
	rio_page_set_copied(folio);
	bytes = rio_bytes_in_file(batch->inode, folio);
	batch->pages[batch->count++] = (struct bio_vec){ .bv_page = &folio->page, .bv_len = bytes };
	batch->bytes += bytes;
	return 0;
}

static int rio_writeback_pages(struct inode *inode, loff_t size)
{
	struct rio_batch *batch = RIO_FS(inode)->batch;
	struct folio *folio;
	unsigned long index;
	int err = 0;

	if (!size || !atomic_long_read(&RIO_I(inode)->registered))
		return 0;
	batch->inode = inode;
	batch->unsubmitted = 0;
	batch->file = rio_lower_open(inode, O_WRONLY);
	if (IS_ERR(batch->file))
		return PTR_ERR(batch->file);
	xa_for_each_marked(&inode->i_mapping->i_pages, index, folio, RIO_TAG_REGISTERED) {
		/* Do not chase a writer who is appending. */
		if (folio_pos(folio) >= size)
			break;
		err = rio_batch_add_page(batch, folio);
		if (err)
			break;
		cond_resched();
	}
	if (!err)
		err = rio_batch_write(batch);
	fput(batch->file);
	return err;
}

static int rio_writeback_file(struct inode *inode, loff_t size, loff_t cut)
{
	struct inode *lower = RIO_I(inode)->lower_inode;
	int err;

	lockdep_assert_held(&RIO_I(inode)->writeback_lock);
	RIO_I(inode)->lower_changed = true;
	if (cut != RIO_NO_CUT) {
		err = rio_lower_truncate(inode, min(cut, i_size_read(lower)));
		if (err)
			return err;
	}
	err = rio_writeback_pages(inode, size);
	if (err)
		return err;
	if (i_size_read(lower) < size) {
		err = rio_lower_truncate(inode, size);
		if (err)
			return err;
	}
	return rio_lower_copy_times(inode);
}

/*
 * Only so many pages may be exposed, and stores to other files wait for their
 * turn. So a file's exposure is ended even if the file cannot be written.
 */
static void rio_writeback_conceal_all(struct inode *inode)
{
	struct rio_shootdown *shootdown = &RIO_FS(inode)->batch->shootdown;
	struct folio *folio;
	unsigned long index;

	xa_for_each_marked(&inode->i_mapping->i_pages, index, folio, RIO_TAG_REGISTERED) {
		rio_writeback_conceal_page(folio, shootdown);
		cond_resched();
	}
	rio_shootdown_finish(shootdown);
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
	struct rio_inode *ri = RIO_I(inode);
	char *path;

	if (!err || ri->pending_error)
		return;
	ri->pending_error = err;
	WRITE_ONCE(ri->writeback_error, err);

	path = rio_writeback_path(inode);
	trace_rio_writeback_error(inode, path ?: "?", err);
	pr_err_ratelimited("checkpoint cannot write \"%s\" (inode %llu) under %s: error %d\n",
			   path ?: "?", (u64)inode->i_ino, RIO_FS(inode)->options.lowerdir, err);
	kfree(path);
}

void rio_writeback_start(struct inode *inode)
{
	struct rio_inode *ri = RIO_I(inode);
	const struct cred *cred;
	loff_t size, cut;
	int err = 0;

	if (!S_ISREG(inode->i_mode))
		return;
	cred = override_creds(RIO_FS(inode)->cred);
	rio_lock_writeback(inode);
	if (rio_object_snapshot(inode, &size, &cut))
		err = rio_budget_translate_error(inode, rio_writeback_file(inode, size, cut));
	if (err)
		rio_writeback_conceal_all(inode);
	rio_unlock_writeback(inode);
	if (!err)
		err = filemap_fdatawrite(ri->lower_inode->i_mapping);
	revert_creds(cred);
	ri->pending_error = 0;
	rio_writeback_note_error(inode, err);
}

void rio_writeback_wait(struct inode *inode)
{
	if (!S_ISREG(inode->i_mode))
		return;
	rio_writeback_note_error(inode, rio_lower_flush(inode, &RIO_I(inode)->lower_errors));
}

void rio_writeback_retire(struct inode *inode)
{
	struct rio_inode *ri = RIO_I(inode);
	errseq_t *wb_err = &ri->lower_inode->i_mapping->wb_err;

	/* btrfs finishes a write after its pages' I/O, and may fail only then. */
	if (S_ISREG(inode->i_mode))
		rio_writeback_note_error(inode,
					 errseq_check_and_advance(wb_err, &ri->lower_errors));
	if (ri->pending_error)
		return;
	rio_lock_writeback(inode);
	/*
	 * The cut is lifted before any page is retired. A retired page beyond
	 * the old cut exists only in the lower file, where readers and replay
	 * would ignore it.
	 */
	rio_object_committed(inode);
	rio_pages_unregister(inode, rio_page_copied);
	rio_unlock_writeback(inode);
	/*
	 * The error of an earlier checkpoint is cleared only now that the file
	 * is safe. A task that waited for that checkpoint may be reading it at
	 * this very moment, and must not be told of a success that has not
	 * happened.
	 */
	WRITE_ONCE(ri->writeback_error, 0);
	rio_object_settle(inode);
}

struct allocation {
	struct kthread_work work;
	struct inode *inode;
	struct folio *folio;
	const struct cred *cred;
	int err;
};

static int rio_writeback_rewrite_page(struct inode *inode, struct folio *folio)
{
	struct bio_vec page = {
		.bv_page = &folio->page,
		.bv_len = rio_bytes_in_file(inode, folio),
	};
	struct file *file;
	int err;

	if (folio->mapping != inode->i_mapping || rio_page_registered(folio))
		return 0;
	file = rio_lower_open(inode, O_WRONLY);
	if (IS_ERR(file))
		return PTR_ERR(file);
	err = rio_lower_write(inode, file, &page, 1, page.bv_len, folio_pos(folio));
	fput(file);
	return err;
}

static void rio_writeback_allocate_work(struct kthread_work *work)
{
	struct allocation *allocation = container_of(work, struct allocation, work);
	const struct cred *cred = override_creds(allocation->cred);
	struct inode *inode = allocation->inode;

	rio_lock_writeback(inode);
	allocation->err = rio_writeback_rewrite_page(inode, allocation->folio);
	rio_unlock_writeback(inode);
	revert_creds(cred);
}

/*
 * The caller is in a page fault and holds mmap_lock, which comes after the
 * lower file system's locks. So the mount's thread does the writing.
 */
int rio_writeback_allocate(struct inode *inode, struct folio *folio)
{
	/*
	 * The quota to charge is the task's own. Its effective credentials may
	 * be the mounter's, if the fault comes from readdir copying names into
	 * the mapping.
	 */
	const struct cred *cred = current_real_cred();
	struct allocation allocation = { .inode = inode, .folio = folio, .cred = cred };

	kthread_init_work(&allocation.work, rio_writeback_allocate_work);
	rio_sched_run_work(RIO_FS(inode), &allocation.work);
	return allocation.err;
}
