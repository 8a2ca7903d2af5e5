/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Whether there is room for a change, and waiting until there is.
 *
 * A file that holds many pages has to stop a little before the registry or the
 * ring is full. Its writer then goes at the pace of the checkpoint, one slice
 * at a time, while those who change little need not wait at all.
 */
#ifndef RIO_SCHED_ROOM_H
#define RIO_SCHED_ROOM_H

#include <linux/fs.h>

#include "kmod/core/fs.h"

enum rio_need {
	RIO_NEED_RING	= BIT(0),	/* any change to a file's contents, size or times */
	RIO_NEED_PAGE	= BIT(1),	/* a page in the registry */
	RIO_NEED_PIN	= BIT(2),	/* one more inode that stays in memory */
};

/* Nothing is reserved, so tasks that ask at the same moment may each take the last place. */
bool rio_has_room(struct inode *inode, unsigned int needs);
int rio_wait_for_room(struct inode *inode, unsigned int needs);

/* Asks for a checkpoint if half of any kind of room is used up. */
void rio_kick_if_crowded(struct rio_fs *fs);
bool rio_ring_is_crowded(struct rio_fs *fs);
/* Whether even a writer who changes little would find no room in memory. */
bool rio_memory_is_full(struct rio_fs *fs);

#endif
