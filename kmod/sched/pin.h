/* SPDX-License-Identifier: GPL-2.0 */
/*
 * An inode with changes that the lower disk lacks is pinned: Rio holds a
 * reference to it, and keeps it on the list that the next checkpoint works
 * through.
 */
#ifndef RIO_SCHED_PIN_H
#define RIO_SCHED_PIN_H

#include <linux/fs.h>

#include "kmod/core/fs.h"

void rio_pin(struct inode *inode);
/* These two drop the pin's reference, so the caller needs one of its own. */
void rio_unpin(struct inode *inode);
/* Unpins the inode only if the lower disk has all of its records, and says whether it did. */
bool rio_unpin_if_durable(struct inode *inode);
void rio_unpin_all(struct rio_fs *fs);

/*
 * Moves each pinned inode from @from to @to and calls @step on it, with no lock
 * held. An inode that is unpinned meanwhile leaves whichever list it is on.
 */
void rio_pins_for_each(struct rio_fs *fs, struct list_head *from, struct list_head *to,
		       void (*step)(struct inode *inode));
/*
 * Hands the inodes on @left to the next checkpoint. Returns the error of one
 * that could not be written, preferring an error that concerns the whole mount.
 */
int rio_pins_put_back(struct rio_fs *fs, struct list_head *left);

#endif
