/* SPDX-License-Identifier: GPL-2.0 */
/* One file's part in a checkpoint. Errors collect in its writeback_error. */
#ifndef RIO_WRITEBACK_H
#define RIO_WRITEBACK_H

#include <linux/bvec.h>
#include <linux/fs.h>

#include "kmod/mem/protect.h"

#define RIO_BATCH_PAGES 256

/* Adjacent pages on their way into one lower write. */
struct rio_batch {
	struct inode *inode;
	struct file *file;		/* the lower one */
	struct bio_vec pages[RIO_BATCH_PAGES];
	unsigned int count;
	unsigned int unsubmitted;	/* pages copied below, but not yet sent to the disk */
	loff_t pos;
	size_t bytes;
	struct rio_shootdown shootdown;
};

void rio_writeback_start(struct inode *inode);
void rio_writeback_wait(struct inode *inode);
/* After the commit. */
void rio_writeback_retire(struct inode *inode);

/* Has the lower file find space for a clean page, on the caller's account. */
int rio_writeback_allocate(struct inode *inode, struct folio *folio);

#endif
