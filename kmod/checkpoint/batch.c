// SPDX-License-Identifier: GPL-2.0
/*
 * Registered pages are found and read here without their locks, because a task
 * in reclaim holds such a lock while it waits for the checkpoint. The pages
 * cannot go away meanwhile, since whoever else unregisters a page holds
 * writeback_lock.
 */
#include <linux/bvec.h>
#include <linux/cred.h>
#include <linux/file.h>
#include <linux/slab.h>

#include "kmod/core/fs.h"
#include "kmod/core/inode.h"
#include "kmod/dirty/page.h"
#include "kmod/journal/marker.h"
#include "kmod/lower/data.h"
#include "kmod/mem/protect.h"
#include "kmod/ring/commit.h"
#include "kmod/sched/epochs.h"
#include "kmod/sched/sched.h"
#include "batch.h"

/* The disk writes this much of a large file while the next is being copied. */
#define SUBMIT_PAGES	1024
#define BATCH_PAGES	256

/* Adjacent pages on their way into one lower write. */
struct rio_batch {
	struct inode *inode;
	struct file *file;		/* the lower one, once there is something to write */
	struct bio_vec pages[BATCH_PAGES];
	unsigned int count;
	unsigned int unsubmitted;	/* pages copied below, but not yet sent to the disk */
	loff_t pos;
	size_t bytes;
	struct rio_shootdown shootdown;
};

struct rio_batch *rio_batch_alloc(void)
{
	return kzalloc(sizeof(struct rio_batch), GFP_KERNEL);
}

static size_t rio_bytes_in_file(struct inode *inode, struct folio *folio)
{
	return clamp_t(loff_t, i_size_read(inode) - folio_pos(folio), 0, PAGE_SIZE);
}

static int rio_batch_write(struct rio_batch *batch)
{
	int err;

	if (!batch->count)
		return 0;
	rio_marker_keep_ahead(RIO_FS(batch->inode), 0);
	err = rio_lower_write(batch->inode, batch->file, batch->pages, batch->count, batch->bytes,
			      batch->pos);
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

static void rio_batch_conceal_page(struct folio *folio, struct rio_shootdown *shootdown)
{
	if (rio_page_exposed(folio) && folio_trylock(folio)) {
		folio_get(folio);
		rio_page_conceal(folio, shootdown);
		folio_unlock(folio);
		folio_put(folio);
	}
}

/* Without a ring, the lower file is the only place where any change can become durable. */
static bool rio_page_is_due(struct folio *folio, u64 epoch)
{
	return rio_page_since(folio) <= epoch || rio_ring_is_given_up(RIO_FS(folio->mapping->host));
}

/*
 * Decides whether to write the page, and if so marks it as copied.
 *
 * It may change while it is being copied, and a power cut may tear the write.
 * Both are harmless as long as the ring has a durable image of it, which replay
 * would put in its place. So a page that first changed after @epoch has to wait.
 */
static bool rio_batch_choose_page(struct folio *folio, u64 epoch)
{
	struct inode *inode = folio->mapping->host;
	struct rio_fs *fs = RIO_FS(inode);
	bool chosen;
	u64 since;

	mutex_lock(&RIO_I(inode)->object.lock);
	since = rio_page_since(folio);
	/* If its image has left the ring, an earlier checkpoint has committed the page. */
	chosen = rio_page_is_due(folio, epoch) &&
		 (rio_epoch_is_live(fs, since) || !rio_page_copied(folio));
	if (chosen) {
		/* If this checkpoint fails, the next must not take the page for committed. */
		if (!rio_epoch_is_live(fs, since))
			rio_page_set_since(folio, epoch);
		folio_set_checked(folio);
	}
	mutex_unlock(&RIO_I(inode)->object.lock);
	return chosen;
}

static int rio_batch_open(struct rio_batch *batch)
{
	struct file *file = batch->file ?: rio_lower_open(batch->inode, O_WRONLY);

	if (IS_ERR(file))
		return PTR_ERR(file);
	batch->file = file;
	return 0;
}

static int rio_batch_add_page(struct rio_batch *batch, struct folio *folio)
{
	size_t bytes = rio_bytes_in_file(batch->inode, folio);
	int err = rio_batch_open(batch);

	if (err)
		return err;
	if (batch->count == BATCH_PAGES || batch->pos + batch->bytes != folio_pos(folio)) {
		err = rio_batch_write(batch);
		if (err)
			return err;
		batch->pos = folio_pos(folio);
	}
	batch->pages[batch->count++] = (struct bio_vec){ .bv_page = &folio->page, .bv_len = bytes };
	batch->bytes += bytes;
	return 0;
}

int rio_batch_copy_pages(struct rio_batch *batch, struct inode *inode, u64 epoch, pgoff_t *index,
			 long *pages_left)
{
	/* The bound keeps us from chasing a writer who is appending. */
	pgoff_t last = PFN_DOWN(i_size_read(inode));
	struct xarray *pages = &inode->i_mapping->i_pages;
	struct folio *folio;
	int err = 0;

	lockdep_assert_held(&RIO_I(inode)->writeback_lock);
	batch->inode = inode;
	batch->file = NULL;
	batch->unsubmitted = 0;
	for (folio = xa_find(pages, index, last, RIO_TAG_REGISTERED);
	     folio && !err && *pages_left > 0;
	     folio = xa_find_after(pages, index, last, RIO_TAG_REGISTERED)) {
		cond_resched();
		/* A page that stays exposed is written too, but is never retired. */
		if (rio_page_is_due(folio, epoch))
			rio_batch_conceal_page(folio, &batch->shootdown);
		if (!rio_batch_choose_page(folio, epoch))
			continue;
		err = rio_batch_add_page(batch, folio);
		--*pages_left;
	}
	if (!err)
		err = rio_batch_write(batch);
	rio_shootdown_finish(&batch->shootdown);
	if (batch->file)
		fput(batch->file);
	if (!folio || err)
		*index = 0;
	return err;
}

void rio_batch_conceal_pages(struct rio_batch *batch, struct inode *inode)
{
	struct folio *folio;
	unsigned long index;

	xa_for_each_marked(&inode->i_mapping->i_pages, index, folio, RIO_TAG_REGISTERED) {
		rio_batch_conceal_page(folio, &batch->shootdown);
		cond_resched();
	}
	rio_shootdown_finish(&batch->shootdown);
}

struct allocation {
	struct kthread_work work;
	struct inode *inode;
	struct folio *folio;
	const struct cred *cred;
	int err;
};

static int rio_rewrite_page_below(struct inode *inode, struct folio *folio)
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
	rio_marker_keep_ahead(RIO_FS(inode), 0);
	err = rio_lower_write(inode, file, &page, 1, page.bv_len, folio_pos(folio));
	fput(file);
	return err;
}

static void rio_allocate_page_work(struct kthread_work *work)
{
	struct allocation *allocation = container_of(work, struct allocation, work);
	const struct cred *cred = override_creds(allocation->cred);
	struct inode *inode = allocation->inode;

	rio_lock_writeback(inode);
	allocation->err = rio_rewrite_page_below(inode, allocation->folio);
	rio_unlock_writeback(inode);
	revert_creds(cred);
}

/*
 * The caller is in a page fault and holds mmap_lock, which comes after the
 * lower file system's locks. So the mount's thread does the writing.
 */
int rio_allocate_page_below(struct inode *inode, struct folio *folio)
{
	/*
	 * The quota to charge is the task's own. Its effective credentials may
	 * be the mounter's, if the fault comes from readdir copying names into
	 * the mapping.
	 */
	const struct cred *cred = current_real_cred();
	struct allocation allocation = { .inode = inode, .folio = folio, .cred = cred };

	kthread_init_work(&allocation.work, rio_allocate_page_work);
	rio_sched_run_work(RIO_FS(inode), &allocation.work);
	return allocation.err;
}
