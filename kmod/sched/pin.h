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
 * A checkpoint keeps pinned inodes on lists of its own, which only these
 * functions may change. An inode that is unpinned leaves whichever list it is on.
 */
void rio_pins_take_all(struct rio_fs *fs, struct list_head *to);
void rio_pins_splice(struct rio_fs *fs, struct list_head *from, struct list_head *to);
void rio_pin_move_to_front(struct inode *inode, struct list_head *to);
/* Moves the first inode, if there is one, and calls @step on it with no lock held. */
bool rio_pins_visit_first(struct rio_fs *fs, struct list_head *from, struct list_head *to,
			  void (*step)(struct inode *inode));
void rio_pins_for_each(struct rio_fs *fs, struct list_head *pins, void (*step)(struct inode *inode));
/*
 * Hands the inodes on @left to the next checkpoint. Returns the error of one
 * that could not be written, preferring an error that concerns the whole mount.
 */
int rio_pins_put_back(struct rio_fs *fs, struct list_head *left);

#endif
