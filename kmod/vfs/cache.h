/* SPDX-License-Identifier: GPL-2.0 */
/* Rio's page cache: finding pages to store into, and answering the VM. */
#ifndef RIO_VFS_CACHE_H
#define RIO_VFS_CACHE_H

#include <linux/fs.h>

extern const struct address_space_operations rio_address_space_operations;

/* Before a write of @bytes at @pos: evicts clean pages, where that makes the write cheaper. */
void rio_cache_evict_overwritten(struct inode *inode, loff_t pos, size_t bytes);

/*
 * Returns the locked page for a store of @bytes at @pos. If the page is not up
 * to date, the file holds only zeros in the part that the store does not cover;
 * such a page may come from the pool, and be protected already.
 */
struct folio *rio_cache_lock_page(struct inode *inode, loff_t pos, size_t bytes);
/* Unlocks and puts the page, and unprotects it unless it has been registered. */
void rio_cache_unlock_page(struct folio *folio);

#endif
