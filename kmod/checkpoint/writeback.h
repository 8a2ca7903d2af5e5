/* SPDX-License-Identifier: GPL-2.0 */
/* One file's part in a checkpoint. Errors collect in the inode's writeback_error. */
#ifndef RIO_CHECKPOINT_WRITEBACK_H
#define RIO_CHECKPOINT_WRITEBACK_H

#include <linux/fs.h>

#include "kmod/core/fs.h"

int rio_writeback_create(struct rio_fs *fs);
void rio_writeback_destroy(struct rio_fs *fs);

/* Gives the lower file its truncation, pages, size and times, and starts its I/O. */
void rio_writeback_start(struct inode *inode);
void rio_writeback_wait(struct inode *inode);
/* After the commit: lets go of whatever has not changed since rio_writeback_start(). */
void rio_writeback_retire(struct inode *inode);

/* Has the lower file find space for a page that is not registered, on the caller's account. */
int rio_writeback_allocate(struct inode *inode, struct folio *folio);

#endif
