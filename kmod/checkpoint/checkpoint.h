/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A checkpoint moves everything that is only in RAM to the lower disk, and then
 * lets go of what has not changed meanwhile.
 */
#ifndef RIO_CHECKPOINT_CHECKPOINT_H
#define RIO_CHECKPOINT_CHECKPOINT_H

#include "kmod/core/fs.h"

/* Runs on the mount's own thread; others ask for one through sched.h. */
void rio_checkpoint(struct rio_fs *fs);

#endif
