/* SPDX-License-Identifier: GPL-2.0 */
/* One file's part in a checkpoint. Errors collect in the inode's writeback_error. */
#ifndef RIO_CHECKPOINT_WRITEBACK_H
#define RIO_CHECKPOINT_WRITEBACK_H

#include <linux/fs.h>

#include "kmod/core/fs.h"

/* Only the checkpoint's thread uses this. */
struct rio_writeback {
	struct rio_batch *batch;
	unsigned long freed;		/* counts the pages and inodes that were let go */
	long slice_pages;
	u64 commit_ns;			/* a running average */

	/* Of the running pass. */
	u64 epoch;			/* changes up to this one are to be written */
	bool has_failed;		/* for some file */
	int disk_error;			/* the first that is not about space or one file */
	unsigned long failed_files;
	unsigned long written_files;

	/* Of the running slice. Only one file can reach into it, and one out of it. */
	long pages_left;
	struct inode *unfinished;	/* with a reference */
	pgoff_t resume_at;
};

int rio_writeback_create(struct rio_fs *fs);
void rio_writeback_destroy(struct rio_fs *fs);

void rio_writeback_begin_pass(struct rio_fs *fs, u64 epoch);
void rio_writeback_drop_unfinished(struct rio_fs *fs);

/* Gives the lower file its truncation, pages, size and times, and starts its I/O. */
void rio_writeback_start(struct inode *inode);
void rio_writeback_wait(struct inode *inode);
/* After the slice's commit: lets go of the pages that have not changed since they were copied. */
void rio_writeback_retire(struct inode *inode);

/* After the last slice, in this order. The last follows the move of the ring's tail. */
void rio_writeback_count(struct inode *inode);
void rio_writeback_log_if_failed(struct inode *inode);
void rio_writeback_settle(struct inode *inode);

#endif
