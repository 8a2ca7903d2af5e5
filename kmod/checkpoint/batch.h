/* SPDX-License-Identifier: GPL-2.0 */
/* Chooses the pages of a file that a checkpoint may write, and copies them to the lower file. */
#ifndef RIO_CHECKPOINT_BATCH_H
#define RIO_CHECKPOINT_BATCH_H

#include <linux/fs.h>

struct rio_batch;

/* Free it with kfree(). */
struct rio_batch *rio_batch_alloc(void);

/*
 * Copies the pages that changed up to @epoch, from *@index on, and counts them
 * off *@pages_left. If that runs out, *@index says where to go on, and otherwise
 * it becomes 0. Needs writeback_lock, as does the next.
 */
int rio_batch_copy_pages(struct rio_batch *batch, struct inode *inode, u64 epoch, pgoff_t *index,
			 long *pages_left);
/*
 * Only so many pages may be exposed, and stores to other files wait for their
 * turn. So a file's exposure is ended even if the file cannot be written.
 */
void rio_batch_conceal_pages(struct rio_batch *batch, struct inode *inode);

/* Has the lower file find space for a page that is not registered, on the caller's account. */
int rio_allocate_page_below(struct inode *inode, struct folio *folio);

#endif
