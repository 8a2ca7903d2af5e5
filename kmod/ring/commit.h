/* SPDX-License-Identifier: GPL-2.0 */
/* A commit closes the open epoch, and makes what changed in it durable in the ring. */
#ifndef RIO_RING_COMMIT_H
#define RIO_RING_COMMIT_H

#include "kmod/core/fs.h"

int rio_ring_create(struct rio_fs *fs);
void rio_ring_destroy(struct rio_fs *fs);

/*
 * Others ask for this through epochs.h. It fails only if the lower file system
 * does, and the next call then goes on with the same epoch.
 */
int rio_ring_commit(struct rio_fs *fs);

/*
 * Makes the mount write through from now on. Commits then merely count their
 * epochs as durable, and the next checkpoint voids the ring.
 */
void rio_ring_give_up(struct rio_fs *fs, int err);
/* For an unmount: drops whatever has not been committed, and its references to inodes. */
void rio_ring_discard(struct rio_fs *fs);

static inline bool rio_ring_is_given_up(const struct rio_fs *fs)
{
	return test_bit(RIO_RESERVE_LOST, &fs->write_through);
}

#endif
