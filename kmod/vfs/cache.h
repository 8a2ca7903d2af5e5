/* SPDX-License-Identifier: GPL-2.0 */
/* Rio's page cache: finding pages to store into, and answering the VM. */
#ifndef RIO_VFS_CACHE_H
#define RIO_VFS_CACHE_H

#include <linux/fs.h>

extern const struct address_space_operations rio_address_space_operations;

/* Optional, before a write of @bytes at @pos: makes it cheaper. */
void rio_cache_make_way(struct inode *inode, loff_t pos, size_t bytes);

/*
 * Returns the locked page for a store of @bytes at @pos, under the inode's lock.
 * It is up to date, or the store covers all that is not zeros; in that case it
 * may be protected already. Unlocking unprotects it, unless it was registered.
 */
struct folio *rio_cache_lock_page(struct inode *inode, loff_t pos, size_t bytes);
void rio_cache_unlock_page(struct folio *folio);

#endif
