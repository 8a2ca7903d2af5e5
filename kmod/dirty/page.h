/* SPDX-License-Identifier: GPL-2.0 */
/*
 * File pages in the registry. A registered page is kept in the cache by the
 * reference that goes with its private word, and is never dirty to the VM. It
 * is protected and has a checksum, unless it is exposed.
 *
 * Whatever changes a page or its registration needs the folio's lock.
 */
#ifndef RIO_DIRTY_PAGE_H
#define RIO_DIRTY_PAGE_H

#include <linux/pagemap.h>

#include "kmod/core/fs.h"
#include "kmod/mem/protect.h"
#include "page_state.h"

/* How a page that is not registered yet comes by its space on the lower disk. */
enum rio_space {
	RIO_SPACE_BORROW,
	RIO_SPACE_OVERDRAW,	/* borrow even if the lower file system is short of space */
	RIO_SPACE_BACKED,	/* the lower file has the page's block already */
};

struct rio_store {
	struct iov_iter *from;		/* NULL to store zeros */
	size_t offset;
	size_t bytes;
	enum rio_space space;
	bool ends_write;		/* publish the file's size and times with this store */
	struct rio_shootdown *shootdown;
};

/*
 * Registers the page if need be and stores into it. If it is not up to date, the
 * rest of it becomes zeros. Returns the bytes stored, which a fault may make too
 * few, or -ENOBUFS if the registry is full or -ENOSPC if the lower disk may be.
 */
ssize_t rio_page_store(struct folio *folio, const struct rio_store *store);
/*
 * Call it, with fault_sem held, each time that a page table is about to make the
 * page writable. Fails like a store, or with -EUSERS if too much is exposed.
 */
int rio_page_expose(struct folio *folio, enum rio_space space);
/* Ends the exposure, unless somebody besides the caller holds a reference. */
void rio_page_conceal(struct folio *folio, struct rio_shootdown *shootdown);
/* Puts the pages that may have changed without a fault into the open epoch. */
int rio_pages_log_held(struct inode *inode);
/* Puts all that the lower file lacks into the open epoch, so that the ring's tail may move on. */
void rio_pages_log_again(struct inode *inode);

/* For a page that is being truncated away. */
void rio_page_discard(struct folio *folio);
/*
 * Unregisters the pages from @first to @last that a checkpoint up to @epoch has
 * copied, but skips any that is locked. Returns how many.
 */
long rio_pages_retire(struct inode *inode, pgoff_t first, pgoff_t last, u64 epoch);
/* For an inode that is being evicted. */
void rio_pages_unregister_all(struct inode *inode);

#endif
