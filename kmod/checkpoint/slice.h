/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A slice is as much of a checkpoint as the lower disk can take in a fraction of
 * a second. That is how long a writer waits for room, and how long a commit of
 * the lower file system can be held up by Rio's data.
 */
#ifndef RIO_CHECKPOINT_SLICE_H
#define RIO_CHECKPOINT_SLICE_H

#include "kmod/core/fs.h"

/*
 * Moves pinned inodes from @waiting to @slice, writes them and waits for that.
 * Fails if the disk does. Sets *@last if nothing is left to write.
 */
int rio_slice_write(struct rio_fs *fs, struct list_head *waiting, struct list_head *slice,
		    bool *last);
/* Commits and retires the slice. A file that it has only begun goes back to @waiting. */
int rio_slice_commit(struct rio_fs *fs, struct list_head *slice, struct list_head *waiting);

#endif
