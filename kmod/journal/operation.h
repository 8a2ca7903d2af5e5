/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A change that runs on the lower file system at once. Under the VFS's locks:
 *
 *	rio_op_begin()
 *	change the lower file system
 *	rio_op_record(), then rio_op_add*()
 *	rio_op_end()
 *
 * Recording cannot fail. An operation that has no record, or whose record does
 * not fit, is committed to the lower disk by rio_op_end() instead.
 */
#ifndef RIO_JOURNAL_OPERATION_H
#define RIO_JOURNAL_OPERATION_H

#include "kmod/core/fs.h"
#include "safesync/contents.h"

/* A rename has two of each. */
#define RIO_OP_OPERANDS 2

struct rio_operation {
	/* Set by the caller, who must give at least dirs[0] or objects[0]. */
	struct inode *dirs[RIO_OP_OPERANDS];
	const struct dentry *names[RIO_OP_OPERANDS];	/* that it adds to or removes from @dirs */
	struct inode *objects[RIO_OP_OPERANDS];
	struct inode *unlinked;		/* the one of @objects that loses a name, if any */
	bool attributes_only;		/* it changes only owner, mode, times or xattrs */
	bool creates;			/* an inode, which then stays pinned for a while */
	long pages;			/* that it may allocate */

	struct rio_fs *fs;
	long claim;
	struct rio_record *record;
	size_t size;
	size_t room;
	struct inode *newborn;
	struct rio_ref *newborn_ref;
	bool safe;			/* logged, or of no interest after a crash */
};

int rio_op_begin(struct rio_operation *op);
void rio_op_record(struct rio_operation *op, enum rio_op type, struct inode *object, u32 flags);
/* Adds a field and returns its value, which is valid until the next is added; or NULL. */
void *rio_op_add(struct rio_operation *op, enum rio_field_type type, size_t size);
void rio_op_add_copy(struct rio_operation *op, enum rio_field_type type, const void *value,
		     size_t size);
void rio_op_add_name(struct rio_operation *op, enum rio_field_type type, struct inode *dir,
		     const struct dentry *dentry);
/* Drops the record, so that the operation will be committed. */
void rio_op_discard(struct rio_operation *op);
/*
 * Says that the operation created @inode. Its identity in the record is @ref,
 * which must lie in the last field, or the record's object if @ref is NULL.
 */
void rio_op_set_newborn(struct rio_operation *op, struct inode *inode, struct rio_ref *ref);
/* Publishes the record if it can, without waiting. rio_op_end() does so otherwise. */
void rio_op_log(struct rio_operation *op);
/* @err is what the change below returned. Returns what to tell the user. */
int rio_op_end(struct rio_operation *op, int err);
/* To follow the operation that gave @inode a further name. */
void rio_op_note_link(struct inode *inode);

#endif
