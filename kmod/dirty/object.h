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
 * Every change to the file's pages, size or times lies between a begin and an
 * end. The begin gives the file a slot and pins it. If the registry is full,
 * rio_object_begin() waits, and rio_object_try_begin() returns -ENOBUFS. The
 * end publishes the size and times.
 */
int rio_object_try_begin(struct dentry *dentry);
int rio_object_begin(struct dentry *dentry);
void rio_object_end(struct inode *inode);

/* Publishes the size and times before the end. Does not sleep. */
void rio_object_publish(struct inode *inode);

/* Sets the times that @attr names, or with NULL those that a write sets. */
void rio_object_set_times(struct inode *inode, const struct iattr *attr);
/* Each of these changes the size together with the cut or hole, and publishes them as one. */
void rio_object_truncate(struct inode *inode, loff_t size);
void rio_object_set_hole(struct inode *inode, loff_t start, loff_t end, loff_t size);
/* Brings the slot, if there is one, up to date with a change that went straight to the disk. */
void rio_object_refresh(struct inode *inode);
/* Puts the path of @dentry in the slot, if there is one, as a hint for replay. */
void rio_object_relabel(struct inode *inode, struct dentry *dentry);

/* Gives a checkpoint the size and cut to write. Returns false if the file has no slot. */
bool rio_object_snapshot(struct inode *inode, loff_t *size, loff_t *cut);
/* The snapshot is on the lower disk, so only later truncations still count. */
void rio_object_committed(struct inode *inode);
/* Frees the slot and unpins the inode, if nothing of it is left in RAM only. */
void rio_object_settle(struct inode *inode);

void rio_object_destroy(struct inode *inode);

/* Between rio_object_begin() and rio_object_end(), or while a page is registered. */
static inline u64 rio_object_id(const struct rio_object *object)
{
	return le64_to_cpu(object->slot->id);
}

/* Whether the lower file has every change so far. */
static inline bool rio_object_is_settled(const struct rio_object *object)
{
	/* Pairs with the release in rio_slot_free(). */
	return !smp_load_acquire(&object->slot);
}

static inline loff_t rio_object_cut(const struct rio_object *object)
{
	return READ_ONCE(object->cut);
}

#endif
