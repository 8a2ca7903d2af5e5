/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A step is one call that changes the tree, with whatever opening and closing
 * it needs. Steps in flight together never depend on one another, so each has
 * one right outcome, and a crash may keep any subset of them.
 */
#ifndef WORKLOAD_STEP_H
#define WORKLOAD_STEP_H

#include "model.h"

struct planner;
struct step;
struct worker;

enum op_flags {
	OP_STAMPS = 1 << 0,	/* the clock may give the object a new mtime */
	OP_TEARS = 1 << 1,	/* a crash may leave it partly done */
	OP_DISARMS = 1 << 2,	/* it first takes away the file's privileges */
	OP_NAMES = 1 << 3,	/* it changes the directories of its places */
	OP_CUTS = 1 << 4,	/* it makes its offset the file's size */
	OP_MAY_WAIT = 1 << 5,	/* it changes contents, and does not sync them by itself */
	OP_ZEROES = 1 << 6,	/* it makes a hole of its range, or zeros */
};

struct op {
	const char *name;
	unsigned int weight;
	unsigned int flags;
	/* Fills in the step, or returns false if its random choices do not fit. */
	bool (*plan)(struct planner *planner, struct step *step);
	/* Does it to the file system. */
	void (*perform)(struct worker *worker, const struct step *step);
	/* Does it to the model. May be NULL. */
	void (*apply)(struct model *model, const struct step *step);
};

struct step {
	const struct op *op;	/* NULL between steps */
	uint64_t number;

	/* Other steps in flight may link, rename or unlink these objects, but not change them. */
	int object;
	int other;
	/* No other step in flight uses these names. Without one, a descriptor is used. */
	struct place at;
	struct place to;
	/* Directories that it moves; only one step at a time moves any. */
	int moved[2];

	uint32_t offset;
	uint32_t length;
	uint32_t source_offset;
	unsigned int variant;	/* the call's flags, or which of several calls */
	uint64_t salt;		/* seeds the bytes written */
	bool keeps_set_id;	/* the caller has CAP_FSETID */
	mode_t mode;
	uid_t uid;
	gid_t gid;
	dev_t rdev;
	int64_t atime;
	int64_t mtime;
	enum xattr_id xattr_id;
	struct xattr xattr;
};

/* Each list ends with an empty entry. */
extern const struct op data_ops[], name_ops[], attribute_ops[], cache_ops[];

/* Operations are numbered across the lists, and a set of them is a mask. */
const struct op *op_by_number(unsigned int number);
const struct op *op_by_name(const char *name, unsigned int *number);

bool steps_conflict(const struct step *a, const struct step *b);
uint64_t step_hole(const struct step *step);
void step_disarm(struct model *model, const struct step *step);
void step_apply(struct model *model, const struct step *step, int64_t mtime);
const char *step_describe(const struct step *step);

#endif
