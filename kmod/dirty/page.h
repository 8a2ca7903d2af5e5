/* SPDX-License-Identifier: GPL-2.0 */
/*
 * File pages in the registry. A registered page is kept in the cache by the
 * reference that goes with its private word, and is never dirty to the VM. It
 * is protected and has a checksum, unless it is exposed: a shared mapping has
 * been allowed to store to it, and anyone who took a reference through that
 * mapping may still do so.
 *
 * Whatever changes a page or its registration needs the folio's lock.
 */
#ifndef RIO_DIRTY_PAGE_H
#define RIO_DIRTY_PAGE_H

#include <linux/pagemap.h>

#include "kmod/core/fs.h"
#include "kmod/mem/protect.h"

/*
 * These tags mark pages in their mapping. The VM uses the first only in helpers
 * for ->writepages that Rio does not call. The second says that some page table
 * may let user space store to the page without a fault, and makes the VM call
 * ->writepages.
 */
#define RIO_TAG_REGISTERED	PAGECACHE_TAG_TOWRITE
#define RIO_TAG_WRITABLE	PAGECACHE_TAG_DIRTY

struct rio_store {
	struct iov_iter *from;		/* NULL to store zeros */
	size_t offset;
	size_t bytes;
	bool overdraw;			/* even if the lower file system is short of space */
	bool ends_write;		/* publish the file's size and times with this store */
	struct rio_shootdown *shootdown;
};

int rio_exposure_create(struct rio_fs *fs);
void rio_exposure_destroy(struct rio_fs *fs);

/*
 * Registers the page if need be and stores into it. If it is not up to date, the
 * rest of it becomes zeros. Returns the bytes stored, which a fault may make too
 * few, or -ENOBUFS if the registry is full or -ENOSPC if the lower disk may be.
 */
ssize_t rio_page_store(struct folio *folio, const struct rio_store *store);
/* Call it each time that a page table is about to make the page writable. */
int rio_page_expose(struct folio *folio, bool overdraw);
/* Makes the next store through any mapping fault, for each page from byte @start to byte @end. */
void rio_pages_write_protect(struct inode *inode, loff_t start, loff_t end);
/* Ends the exposure, unless somebody besides the caller holds a reference. */
void rio_page_conceal(struct folio *folio, struct rio_shootdown *shootdown);
void rio_page_unregister(struct folio *folio);
/*
 * Unregisters the pages that are @wanted, but skips any that is locked. Nobody
 * else may be unregistering this file's pages.
 */
void rio_pages_unregister(struct inode *inode, bool (*wanted)(struct folio *folio));

bool rio_page_exposed(struct folio *folio);
/* Has every CPU drop the references that it holds to pages on their way to an LRU list. */
void rio_drain_page_batches(void);

static inline bool rio_page_registered(struct folio *folio)
{
	return folio_test_private(folio);
}

/*
 * The "copied" flag tells a checkpoint whether a page has changed since it was
 * written below. The checkpoint sets it and then reads the page; a writer
 * stores to the page and then clears it. With a barrier on each side, a store
 * that the checkpoint may have missed always leaves the flag clear.
 */
static inline void rio_page_set_copied(struct folio *folio)
{
	folio_set_checked(folio);
	smp_mb__after_atomic();		/* pairs with rio_page_clear_copied() */
}

/* Whether a checkpoint has failed to end the exposure, because somebody holds a reference. */
static inline bool rio_page_held(struct folio *folio)
{
	return folio_test_checked(folio) && rio_page_exposed(folio);
}

static inline bool rio_page_copied(struct folio *folio)
{
	return folio_test_checked(folio) && !rio_page_exposed(folio);
}

#endif
