/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A checkpoint is the ring's cleaner. It brings the lower disk up to a durable
 * epoch, and then moves the ring's tail past that epoch. It works in slices, and
 * frees the memory of each as soon as that is committed.
 */
#ifndef RIO_CHECKPOINT_CHECKPOINT_H
#define RIO_CHECKPOINT_CHECKPOINT_H

#include "kmod/core/fs.h"

/*
 * Runs on the mount's own thread; others ask for one through sched.h. It takes
 * every change so far, unless it is only @for_room.
 */
void rio_checkpoint(struct rio_fs *fs, bool for_room);

#endif
