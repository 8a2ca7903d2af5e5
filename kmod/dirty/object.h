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
#include "delta.h"

/* What a checkpoint may give the lower file, because the ring has it as of @epoch. */
struct rio_snapshot {
	u64 epoch;
	loff_t size;
	loff_t cut;
};

int rio_object_table_create(struct rio_fs *fs);
void rio_object_table_destroy(struct rio_fs *fs);
void rio_object_init(struct rio_object *object);

/*
 * Every change to the file's pages, size or times lies between a begin and an
 * end. The begin gives the file a slot and pins it. rio_object_begin() waits for
 * room; rio_object_try_begin() leaves that to its caller, and returns -ENOBUFS if
 * the registry is full. The end publishes the size and times.
 */
int rio_object_try_begin(struct dentry *dentry);
int rio_object_begin(struct dentry *dentry);
void rio_object_end(struct inode *inode);

/* Publishes the size and times, in the slot and in the file's @delta. Does not sleep. */
void rio_object_publish(struct rio_delta *delta);

/* Sets the times that @attr names, or with NULL those that a write sets. */
void rio_object_set_times(struct inode *inode, const struct iattr *attr);
/* Each of these changes the size together with the cut or hole, and publishes them as one. */
void rio_object_truncate(struct inode *inode, loff_t size);
void rio_object_set_hole(struct inode *inode, loff_t start, loff_t end, loff_t size);
/* Logs a change to the lower file's blocks. Pages that it zeroes must still be in the cache. */
void rio_object_note_fallocate(struct inode *inode, int mode, loff_t start, loff_t end);
/* Whether a checkpoint or a replay may yet truncate the lower file, and so free its blocks. */
bool rio_object_will_be_cut(struct inode *inode);
/* Brings the slot, if there is one, up to date with a change that went straight to the disk. */
void rio_object_refresh(struct inode *inode);
/* Puts the path of @dentry in the slot, if there is one, as a hint for replay. */
void rio_object_relabel(struct inode *inode, struct dentry *dentry);

/* Waits for a commit if need be. */
int rio_object_snapshot(struct inode *inode, struct rio_snapshot *snapshot);
/* The snapshot is on the lower disk, so only later truncations still count. */
void rio_object_committed(struct inode *inode);
/* Frees the slot and unpins the inode if only the lower disk has it now, and says if it did. */
bool rio_object_settle(struct inode *inode);

void rio_object_destroy(struct inode *inode);

/* Between rio_object_begin() and rio_object_end(), or while a page is registered. */
static inline u64 rio_object_id(const struct rio_object *object)
{
	return le64_to_cpu(object->slot->id);
}

/* Whether the lower file has every change so far, and no replay would touch it. */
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
