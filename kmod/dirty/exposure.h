/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A page is exposed once a shared mapping has been allowed to store to it.
 * Anyone who took a reference through that mapping may go on doing so without a
 * fault, so the page is unprotected and has no checksum. The functions that take
 * a folio need its lock.
 */
#ifndef RIO_DIRTY_EXPOSURE_H
#define RIO_DIRTY_EXPOSURE_H

#include <linux/pagemap.h>

#include "kmod/core/fs.h"

int rio_exposure_create(struct rio_fs *fs);
void rio_exposure_destroy(struct rio_fs *fs);

/* Whether the current user may expose one more page. */
bool rio_exposure_has_room(struct rio_fs *fs);
void rio_exposure_begin(struct folio *folio);
void rio_exposure_end(struct folio *folio);

/*
 * Makes the next store through any mapping fault. Returns false if somebody
 * besides the caller holds a reference, and so may still store to the page. Its
 * index is then added to the inode's @held.
 */
bool rio_page_write_protect(struct folio *folio);
/* The same for each writable page from byte @start to byte @end. */
void rio_pages_write_protect(struct inode *inode, loff_t start, loff_t end);

/* Has every CPU drop the references that it holds to pages on their way to an LRU list. */
void rio_drain_page_batches(void);

#endif
