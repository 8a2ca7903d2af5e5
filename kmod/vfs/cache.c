// SPDX-License-Identifier: GPL-2.0
#include <linux/migrate.h>
#include <linux/sched/mm.h>
#include <linux/swap.h>
#include <linux/writeback.h>

#include "kmod/core/fs.h"
#include "kmod/core/inode.h"
#include "kmod/dirty/exposure.h"
#include "kmod/dirty/object.h"
#include "kmod/dirty/page.h"
#include "kmod/lib/compat.h"
#include "kmod/mem/pool.h"
#include "kmod/mem/protect.h"
#include "kmod/mem/registry.h"
#include "kmod/sched/sched.h"
#include "cache.h"
#include "read.h"

#define RECLAIM_WAIT	HZ
#define RECLAIM_TICK	(HZ / 4)

/* Whether the lower file has data in this page that a store of @bytes at @pos would leave. */
static bool rio_cache_must_read(struct inode *inode, loff_t pos, size_t bytes)
{
	loff_t end = min(i_size_read(inode), rio_object_cut(&RIO_I(inode)->object));

	return bytes < PAGE_SIZE && round_down(pos, PAGE_SIZE) < end;
}

static struct folio *rio_cache_add_page(struct inode *inode, pgoff_t index, bool from_pool)
{
	gfp_t gfp = mapping_gfp_mask(inode->i_mapping);
	struct page *page = from_pool ? rio_pool_alloc(&RIO_FS(inode)->data_pool) : alloc_page(gfp);
	int err;

	if (!page)
		return ERR_PTR(-ENOMEM);
	err = filemap_add_folio(inode->i_mapping, page_folio(page), index, gfp);
	if (!err)
		return page_folio(page);
	rio_pool_free(page);
	return ERR_PTR(err);
}

/*
 * Protecting a page that is in the cache takes a TLB shootdown, which
 * interrupts every CPU. The pool's pages are protected already. So a short
 * write first evicts the clean pages that it will overwrite completely, and
 * gets new ones from the pool.
 */
void rio_cache_evict_overwritten(struct inode *inode, loff_t pos, size_t bytes)
{
	struct address_space *mapping = inode->i_mapping;
	struct rio_fs *fs = RIO_FS(inode);

	/*
	 * Not if the registry is full: while the write waited, readers would
	 * fetch the pages again.
	 */
	if (fs->options.noprotect || pos >= inode->i_size ||
	    bytes > RIO_SHOOTDOWN_PAGES * PAGE_SIZE || rio_registry_full(&fs->registry))
		return;
	for (pgoff_t index = PFN_UP(pos); index < PFN_DOWN(pos + bytes); index++)
		if (!xa_get_mark(&mapping->i_pages, index, RIO_TAG_REGISTERED))
			invalidate_mapping_pages(mapping, index, index);
}

struct folio *rio_cache_lock_page(struct inode *inode, loff_t pos, size_t bytes)
{
	pgoff_t index = pos >> PAGE_SHIFT;
	struct folio *folio;
	int err;

	lockdep_assert_held_write(&inode->i_rwsem);
	do {
		folio = filemap_lock_folio(inode->i_mapping, index);
		if (IS_ERR(folio))
			folio = rio_cache_add_page(inode, index,
						   !rio_cache_must_read(inode, pos, bytes));
	} while (folio == ERR_PTR(-EEXIST));

	/*
	 * The question is asked again now that the page is in the cache and
	 * locked. A checkpoint may have ended since the first time, and put
	 * data below where there was none.
	 */
	if (IS_ERR(folio) || folio_test_uptodate(folio) || !rio_cache_must_read(inode, pos, bytes))
		return folio;
	rio_unprotect(&folio->page);
	err = rio_fill_page(folio);
	if (!err)
		return folio;
	rio_cache_unlock_page(folio);
	return ERR_PTR(err);
}

void rio_cache_unlock_page(struct folio *folio)
{
	if (!rio_page_registered(folio))
		rio_unprotect(&folio->page);
	folio_unlock(folio);
	folio_put(folio);
}

/*
 * A page is never dirty to the VM. Rio has learnt of each store through a
 * mapping from ->page_mkwrite, and keeps the page registered until a checkpoint
 * has written it.
 */
static bool rio_dirty_folio(struct address_space *mapping, struct folio *folio)
{
	return false;
}

/*
 * Only a checkpoint writes pages. But on other file systems write-back also
 * write-protects them, so that the next store moves the mtime, and
 * sync_file_range() is expected to do that.
 */
static int rio_writepages(struct address_space *mapping, struct writeback_control *control)
{
	if (control->range_cyclic)
		rio_pages_write_protect(mapping->host, 0, LLONG_MAX);
	else
		rio_pages_write_protect(mapping->host, control->range_start, control->range_end);
	return 0;
}

/*
 * Rio truncates its cache only at page boundaries, so this is always for a
 * whole page. For part of one, the VM would zero that part through the direct
 * map, where it is read-only.
 */
static void rio_invalidate_folio(struct folio *folio, size_t offset, size_t length)
{
	if (rio_page_registered(folio) && !WARN_ON_ONCE(length != PAGE_SIZE))
		rio_page_discard(folio);
}

/*
 * Whether reclaim has met this page before within the present tick. If so, it
 * has been through all other pages meanwhile, and has not found enough to free.
 */
static bool rio_reclaim_is_circling(struct folio *folio)
{
	unsigned long tick = 1 + jiffies / RECLAIM_TICK % FIELD_MAX(RIO_PAGE_RECLAIM_TIME);
	bool circling = rio_page_get(folio, RIO_PAGE_RECLAIM_TIME) == tick;

	rio_page_set(folio, RIO_PAGE_RECLAIM_TIME, tick);
	return circling;
}

/*
 * Reclaim cannot free a registered page, and asks for a checkpoint when it meets
 * one. If it finds nothing else, the allocating task is held back for that
 * checkpoint, which keeps the OOM killer away. The wait is bounded, because the
 * task may hold a lock that the checkpoint needs.
 */
static bool rio_release_folio(struct folio *folio, gfp_t gfp)
{
	struct rio_fs *fs = RIO_FS(folio->mapping->host);

	if (!rio_page_registered(folio))
		return !rio_may_be_collapse(gfp);
	if (!(current->flags & PF_MEMALLOC) || rio_page_held(folio))
		return false;
	if (current->flags & PF_KTHREAD || !(current_gfp_context(gfp) & __GFP_FS) ||
	    !rio_reclaim_is_circling(folio))
		rio_sched_kick(fs);
	else
		rio_wait_for_checkpoint(fs, RECLAIM_WAIT);
	return false;
}

#ifdef CONFIG_MIGRATION
static int rio_migrate_folio(struct address_space *mapping, struct folio *to, struct folio *from,
			     enum migrate_mode mode)
{
	return rio_page_registered(from) ? -EBUSY : migrate_folio(mapping, to, from, mode);
}
#else
#define rio_migrate_folio NULL
#endif

const struct address_space_operations rio_address_space_operations = {
	.read_folio		= rio_read_folio,
	.readahead		= rio_readahead,
	.dirty_folio		= rio_dirty_folio,
	.writepages		= rio_writepages,
	.invalidate_folio	= rio_invalidate_folio,
	.release_folio		= rio_release_folio,
	.migrate_folio		= rio_migrate_folio,
};
