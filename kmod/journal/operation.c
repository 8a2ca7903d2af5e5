// SPDX-License-Identifier: GPL-2.0
#include <linux/btrfs_tree.h>
#include <linux/magic.h>
#include <linux/slab.h>

#include "kmod/core/fs.h"
#include "kmod/core/inode.h"
#include "kmod/dirty/budget.h"
#include "kmod/lib/compat.h"
#include "kmod/lower/access.h"
#include "kmod/sched/cgroup.h"
#include "kmod/sched/epochs.h"
#include "kmod/sched/pin.h"
#include "kmod/sched/room.h"
#include "kmod/sched/sched.h"
#include "safesync/contents.h"
#include "commit.h"
#include "log.h"
#include "marker.h"
#include "operation.h"

/* Enough for all but long names and large xattrs. */
#define USUAL_RECORD_SIZE	512
/* To reset an object's xattrs replay must list them, and the names must fit in 64 KiB. */
#define RESETTABLE_RECORDS	128

/* The inode whose quota and flags apply to the operation. */
static struct inode *rio_op_subject(const struct rio_operation *op)
{
	return op->dirs[0] ?: op->objects[0];
}

static u32 rio_op_name_hash(const struct rio_operation *op, unsigned int i)
{
	return full_name_hash(op->dirs[i], op->names[i]->d_name.name, op->names[i]->d_name.len);
}

/* Replay sets every attribute of such an inode, and so undoes what a call in flight has left. */
static bool rio_is_born_beyond_marker(struct inode *inode)
{
	u64 birth = le64_to_cpu(RIO_I(inode)->ref.birth);

	return (S_ISREG(inode->i_mode) || S_ISDIR(inode->i_mode)) &&
	       birth > rio_marker_offered(RIO_FS(inode)->marker) &&
	       READ_ONCE(RIO_I(inode)->last_seq) - birth < RESETTABLE_RECORDS;
}

/* The last record that shares a name or an object with this operation. */
static u64 rio_op_last_dependency(const struct rio_operation *op)
{
	u64 seq = 0;

	for (unsigned int i = 0; i < RIO_OP_OPERANDS; i++) {
		struct inode *object = op->objects[i];

		if (op->names[i])
			seq = max3(seq, rio_marker_find_name(op->fs, rio_op_name_hash(op, i)),
				   READ_ONCE(RIO_I(op->dirs[i])->last_seq));
		if (object && !(op->attributes_only && rio_is_born_beyond_marker(object)))
			seq = max3(seq, READ_ONCE(RIO_I(object)->last_seq),
				   READ_ONCE(RIO_I(object)->last_name_seq));
	}
	return seq;
}

/*
 * After anyone's fsync of the directory, btrfs commits an unlink without an
 * earlier link of the same file, and so frees the file in a crash. The link has
 * to be committed first, unless the file is so new that a dump would hold all
 * of it.
 */
static bool rio_op_would_outrun_link(const struct rio_operation *op)
{
	const struct rio_inode *ri = op->unlinked ? RIO_I(op->unlinked) : NULL;

	return ri && op->unlinked->i_nlink > 1 &&
	       READ_ONCE(ri->last_link_seq) > rio_registry_durable(&op->fs->registry) &&
	       le64_to_cpu(ri->ref.birth) <= READ_ONCE(op->fs->marker->committing);
}

void rio_op_note_link(struct inode *inode)
{
	if (!rio_is_on_btrfs(inode))
		return;
	WRITE_ONCE(RIO_I(inode)->last_link_seq, READ_ONCE(RIO_I(inode)->last_seq));
	rio_pin(inode);
}

static void rio_op_note_record(const struct rio_operation *op, u64 seq)
{
	for (unsigned int i = 0; i < RIO_OP_OPERANDS; i++) {
		if (op->names[i]) {
			rio_marker_note_name(op->fs, rio_op_name_hash(op, i), seq);
			WRITE_ONCE(RIO_I(op->dirs[i])->last_name_seq, seq);
		}
		if (op->objects[i])
			WRITE_ONCE(RIO_I(op->objects[i])->last_seq, seq);
	}
	if (op->newborn) {
		RIO_I(op->newborn)->ref.birth = cpu_to_le64(seq);
		WRITE_ONCE(RIO_I(op->newborn)->last_seq, seq);
	}
}

static void rio_op_note_ctimes(const struct rio_operation *op)
{
	for (unsigned int i = 0; i < RIO_OP_OPERANDS; i++) {
		if (op->dirs[i])
			rio_lower_note_ctime(op->dirs[i]);
		if (op->objects[i])
			rio_lower_note_ctime(op->objects[i]);
	}
	if (op->newborn)
		rio_lower_note_ctime(op->newborn);
}

int rio_op_begin(struct rio_operation *op)
{
	int err;

	op->fs = RIO_FS(rio_op_subject(op));
	/*
	 * After a failed commit, an earlier operation may be neither in the log
	 * nor on the disk. A later one must not build on it.
	 */
	err = rio_commit_error(op->fs);
	if (err)
		return err;
	if (op->creates) {
		err = rio_wait_for_room(rio_op_subject(op), RIO_NEED_PIN);
		if (err)
			return err;
	}
	/* A full btrfs may refuse the marker, and still allow the unlink that cures it. */
	if (rio_op_would_outrun_link(op) || rio_marker_cover(op->fs, rio_op_last_dependency(op))) {
		err = rio_commit_lower(op->fs);
		if (err)
			return err;
	}
	if (op->pages) {
		err = rio_cgroup_throttle(op->fs);
		if (err)
			return err;
		err = rio_budget_claim(rio_op_subject(op), op->pages, &op->claim);
		if (err)
			return err;
	}
	rio_marker_keep_ahead(op->fs, 0);
	rio_op_note_ctimes(op);
	return 0;
}

/*
 * A change to an object without a name needs no record. Either a crash deletes
 * the object, or it gets its first name, and that is logged or committed with
 * all its attributes.
 */
static bool rio_op_needs_no_record(enum rio_op type, const struct inode *object)
{
	return !object->i_nlink && (type == RIO_OP_SETATTR || type == RIO_OP_SETXATTR ||
				    type == RIO_OP_REMOVEXATTR || type == RIO_OP_FALLOCATE);
}

static bool rio_op_cannot_be_replayed(enum rio_op type, struct inode *object)
{
	const struct inode *lower = RIO_I(object)->lower_inode;

	/*
	 * The empty directory that a btrfs snapshot has in place of a nested
	 * subvolume cannot be opened by its handle, so replay could not
	 * identify it.
	 */
	if (lower->i_sb->s_magic == BTRFS_SUPER_MAGIC &&
	    lower->i_ino == BTRFS_EMPTY_SUBVOL_DIR_OBJECTID)
		return true;
	/* Replay adds an xattr of its own to the root, which may take the room for this one. */
	return type == RIO_OP_SETXATTR && object == d_inode(object->i_sb->s_root);
}

void rio_op_record(struct rio_operation *op, enum rio_op type, struct inode *object, u32 flags)
{
	op->safe = rio_op_needs_no_record(type, object);
	op->room = USUAL_RECORD_SIZE;
	if (op->safe || rio_op_cannot_be_replayed(type, object))
		return;
	op->record = kmalloc(op->room, GFP_NOFS);
	if (!op->record)
		return;
	*op->record = (struct rio_record){
		.op = cpu_to_le16(type),
		.flags = cpu_to_le32(flags),
		.object = RIO_I(object)->ref,
		.mode = cpu_to_le32(object->i_mode),
		.uid = cpu_to_le32(i_uid_read(object)),
		.gid = cpu_to_le32(i_gid_read(object)),
		.rdev = cpu_to_le32(new_encode_dev(object->i_rdev)),
		.atime = rio_time(inode_get_atime(object)),
		.mtime = rio_time(inode_get_mtime(object)),
	};
	op->size = sizeof(*op->record);
}

void rio_op_discard(struct rio_operation *op)
{
	kfree(op->record);
	op->record = NULL;
}

static void rio_op_grow_record(struct rio_operation *op, size_t more)
{
	void *larger = NULL;

	if (more <= PAGE_SIZE - op->size)
		larger = krealloc(op->record, PAGE_SIZE, GFP_NOFS);
	if (!larger) {
		rio_op_discard(op);
		return;
	}
	op->record = larger;
	op->room = PAGE_SIZE;
}

void *rio_op_add(struct rio_operation *op, enum rio_field_type type, size_t size)
{
	size_t total = sizeof(struct rio_field) + ALIGN(size, RIO_RECORD_ALIGN);
	struct rio_field *field;

	if (op->record && total > op->room - op->size)
		rio_op_grow_record(op, total);
	if (!op->record)
		return NULL;
	field = (void *)op->record + op->size;
	memset(field, 0, total);
	field->type = cpu_to_le32(type);
	field->size = cpu_to_le32(size);
	op->size += total;
	return field + 1;
}

void rio_op_add_copy(struct rio_operation *op, enum rio_field_type type, const void *value,
		     size_t size)
{
	void *field = rio_op_add(op, type, size);

	if (field)
		memcpy(field, value, size);
}

void rio_op_add_name(struct rio_operation *op, enum rio_field_type type, struct inode *dir,
		     const struct dentry *dentry)
{
	struct rio_name *name = rio_op_add(op, type, sizeof(*name) + dentry->d_name.len);

	if (!name)
		return;
	name->dir = RIO_I(dir)->ref;
	name->dir_mtime = rio_time(inode_get_mtime(dir));
	memcpy(name->name, dentry->d_name.name, dentry->d_name.len);
}

void rio_op_set_newborn(struct rio_operation *op, struct inode *inode, struct rio_ref *ref)
{
	op->newborn = inode;
	op->newborn_ref = ref;
}

static int rio_op_append(struct rio_operation *op)
{
	u64 seq = op->fs->log_seq + 1;
	int err;

	lockdep_assert_held(&op->fs->log->lock);
	if (op->newborn)
		(op->newborn_ref ?: &op->record->object)->birth = cpu_to_le64(seq);
	err = rio_log_append(op->fs, op->record, op->size);
	if (!err)
		rio_op_note_record(op, seq);
	return err;
}

void rio_op_log(struct rio_operation *op)
{
	if (!op->record)
		return;
	mutex_lock(&op->fs->log->lock);
	op->safe = !rio_op_append(op);
	mutex_unlock(&op->fs->log->lock);
	rio_op_discard(op);

	/*
	 * Later records name a new inode by the number of this one, which only
	 * the cached inode remembers. So it stays in memory until a checkpoint
	 * has committed its creation.
	 */
	if (op->safe && op->newborn)
		rio_pin(op->newborn);
	rio_sched_note_change(op->fs);
	rio_epochs_note_change(op->fs);
	rio_kick_if_crowded(op->fs);
}

static bool rio_op_is_dirsync(const struct rio_operation *op)
{
	return IS_DIRSYNC(rio_op_subject(op)) || (op->dirs[1] && IS_DIRSYNC(op->dirs[1]));
}

int rio_op_end(struct rio_operation *op, int err)
{
	struct rio_fs *fs = op->fs;

	rio_op_note_ctimes(op);
	rio_op_log(op);
	rio_budget_unclaim(fs, op->claim);
	if (err)
		return err;
	if (!op->safe || rio_writes_through(fs) ||
	    (READ_ONCE(fs->options.fsync_disk) && rio_op_is_dirsync(op)))
		return rio_commit_lower(fs);
	return 0;
}
