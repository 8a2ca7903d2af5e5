/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The object table: the size, times and truncation of each regular file that
 * has changes only in RAM. Rio's inode, not the lower one, is right about these.
 */
#ifndef RIO_DIRTY_OBJECT_H
#define RIO_DIRTY_OBJECT_H

#include <linux/fs.h>

#include "kmod/core/fs.h"
#include "kmod/core/inode.h"

int rio_object_table_create(struct rio_fs *fs);
void rio_object_table_destroy(struct rio_fs *fs);
void rio_object_init(struct rio_object *object);

/*
 * These bracket every change to the file's pages, size or times. The first
 * returns -ENOBUFS where the second would wait. The end publishes the change.
 */
int rio_object_try_begin(struct dentry *dentry);
int rio_object_begin(struct dentry *dentry);
void rio_object_end(struct inode *inode);

/* Publishes early, under object.lock. Does not sleep. */
void rio_object_publish(struct inode *inode);

/* Sets the times that @attr names, or with NULL those that a write sets. */
void rio_object_set_times(struct inode *inode, const struct iattr *attr);
/* Each of these publishes at once, in one step. */
void rio_object_truncate(struct inode *inode, loff_t size);
void rio_object_set_hole(struct inode *inode, loff_t start, loff_t end, loff_t size);
/* Publishes a change that was committed without rio_object_begin(). */
void rio_object_refresh(struct inode *inode);
void rio_object_relabel(struct inode *inode, struct dentry *dentry);

/* A checkpoint's steps: take the state to write, note its commit, let go if nothing is left. */
bool rio_object_snapshot(struct inode *inode, loff_t *size, loff_t *cut);
void rio_object_committed(struct inode *inode);
void rio_object_settle(struct inode *inode);

void rio_object_destroy(struct inode *inode);

/* Between rio_object_begin() and rio_object_end(), or while a page is registered. */
static inline u64 rio_object_id(const struct rio_object *object)
{
	return le64_to_cpu(object->slot->id);
}

/* The lower file has every change so far. */
static inline bool rio_object_is_settled(const struct rio_object *object)
{
	return !smp_load_acquire(&object->slot);	/* pairs with free_slot() */
}

static inline loff_t rio_object_cut(const struct rio_object *object)
{
	return READ_ONCE(object->cut);
}

#endif
