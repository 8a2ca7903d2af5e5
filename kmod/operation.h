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
#ifndef RIO_OPERATION_H
#define RIO_OPERATION_H

#include "fs.h"

#define RIO_OP_INODES 4

struct rio_operation {
	/* The caller's: what it touches, the first for certain, and what it may allocate. */
	struct inode *inodes[RIO_OP_INODES];
	long pages;

	struct rio_fs *fs;
	long claim;
	struct rio_record *record;
	size_t size;
	struct inode *newborn;
	struct rio_ref *newborn_ref;
	bool safe;			/* logged, or of no interest after a crash */
};

int rio_op_begin(struct rio_operation *op);
void rio_op_record(struct rio_operation *op, enum rio_op type, struct inode *object, u32 flags);
/* Adds a field and returns its value for filling in, or NULL. */
void *rio_op_add(struct rio_operation *op, enum rio_field_type type, size_t size);
void rio_op_add_copy(struct rio_operation *op, enum rio_field_type type, const void *value,
		     size_t size);
void rio_op_add_name(struct rio_operation *op, enum rio_field_type type, struct inode *dir,
		     const struct dentry *dentry);
/* Drops the record, so that the operation will be committed. */
void rio_op_discard(struct rio_operation *op);
/* Says that the operation made @inode: the record's object, or else @ref in a field. */
void rio_op_gives_birth(struct rio_operation *op, struct inode *inode, struct rio_ref *ref);
/* Publishes the record if it can, without waiting. rio_op_end() does so otherwise. */
void rio_op_log(struct rio_operation *op);
/* @err is the lower file system's answer. Returns the caller's. */
int rio_op_end(struct rio_operation *op, int err);

#endif
