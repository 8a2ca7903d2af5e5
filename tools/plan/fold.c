// SPDX-License-Identifier: GPL-2.0
#include <fcntl.h>

#include "tools/plan/fold.h"

void entry_want(struct dir_entry *entry, struct node *node)
{
	if (entry->wanted)
		entry->wanted->names--;
	entry->wanted = node;
	if (node) {
		node->names++;
		node->entry = entry;
	}
}

static void add_holding(struct dir_entry *entry, uint64_t seq, struct node *node)
{
	entry_want(entry, node);
	*APPEND(entry->history, entry->history_count) = (struct holding){ seq, node };
}

/* The first step that mentions a name also shows what it held at the checkpoint. */
static void hand_over(const struct step *step, int which, struct node *before, struct node *after)
{
	struct dir_entry *entry = step->entries[which];

	if (!entry->last_step) {
		entry->id = 2 * step->record.seq + which;
		add_holding(entry, 0, before);
		if (before)
			before->fewest_names++;
	}
	add_holding(entry, step->record.seq, after);
	entry->last_step = step;
	if (before)
		before->loses_a_name = true;

	if (!entry->dir->timed_by)
		entry->dir->times[0].tv_nsec = UTIME_OMIT;
	entry->dir->times[1] = step->record.names[which].dir_mtime;
	entry->dir->timed_by = step;
}

static void note_fewest_names(struct node *node)
{
	if (node)
		node->fewest_names = MIN(node->fewest_names, node->names);
}

static void add_change(struct node *node, const struct step *step)
{
	*APPEND(node->changes, node->change_count) = step;
}

static void take_times(const struct step *step)
{
	memcpy(step->object->times, step->record.times, sizeof(step->object->times));
	step->object->timed_by = step;
}

static void fold_rename(const struct step *step)
{
	bool exchanges = step->record.flags & RENAME_EXCHANGE;

	hand_over(step, 0, step->object, exchanges ? step->other : step->whiteout);
	hand_over(step, 1, step->other, step->object);
	if (step->whiteout)
		add_change(step->whiteout, step);
	if (step->other && !exchanges && step->other->origin == NODE_OLD &&
	    !step->entries[1]->replaces_old)
		step->entries[1]->replaces_old = step;
}

void fold_step(const struct step *step)
{
	switch (step->record.op) {
	case RIO_OP_CREATE:
		hand_over(step, 0, NULL, step->object);
		add_change(step->object, step);
		take_times(step);
		break;
	case RIO_OP_LINK:
		hand_over(step, 0, NULL, step->object);
		break;
	case RIO_OP_REMOVE:
		hand_over(step, 0, step->object, NULL);
		break;
	case RIO_OP_RENAME:
		fold_rename(step);
		break;
	case RIO_OP_SETATTR:
		add_change(step->object, step);
		/* A regular file's times are in its slot. */
		if (!S_ISREG(step->record.mode))
			take_times(step);
		break;
	case RIO_OP_SETXATTR:
	case RIO_OP_REMOVEXATTR:
	case RIO_OP_FALLOCATE:
		add_change(step->object, step);
		break;
	case RIO_OP_TMPFILE:
		step->object->tmpfile = step;
		break;
	}
	note_fewest_names(step->object);
	note_fewest_names(step->other);
}

void fold_finish(struct graph *graph)
{
	for_each_entry(entry, graph)
		if (entry->wanted)
			entry->wanted->entry = entry;
}

static void fold_xattrs(struct attributes *attributes, const struct record *record)
{
	struct bytes fields = record->fields;
	struct xattr xattr;

	while (decode_next_xattr(&fields, &xattr))
		*APPEND(attributes->xattrs, attributes->xattr_count) = (struct wanted_xattr){
			.xattr = xattr,
			.is_absent = record->op == RIO_OP_REMOVEXATTR,
			.seq = record->seq,
		};
}

static int by_name_then_latest(const void *left, const void *right)
{
	const struct wanted_xattr *a = left, *b = right;

	return strcmp(a->xattr.name, b->xattr.name) ?: COMPARE(b->seq, a->seq);
}

static void keep_latest_xattrs(struct attributes *attributes)
{
	struct wanted_xattr *xattrs = attributes->xattrs;
	size_t kept = 0;

	if (!xattrs)
		return;
	qsort(xattrs, attributes->xattr_count, sizeof(*xattrs), by_name_then_latest);
	for (size_t i = 0; i < attributes->xattr_count; i++)
		if (!kept || strcmp(xattrs[kept - 1].xattr.name, xattrs[i].xattr.name))
			xattrs[kept++] = xattrs[i];
	attributes->xattr_count = kept;
}

/* The object's attributes after the step. A rename is a change only of its whiteout. */
static struct attributes owner_and_mode(const struct record *record)
{
	const struct rio_whiteout *whiteout = record->whiteout;

	if (whiteout)
		return (struct attributes){ .uid = le32toh(whiteout->uid), .gid = le32toh(whiteout->gid) };
	return (struct attributes){
		.uid = record->uid,
		.gid = record->gid,
		.mode = record->mode & ALLPERMS,
	};
}

const struct step *last_attribute_change(const struct node *node)
{
	for (size_t i = node->change_count; i--;)
		if (node->changes[i]->record.op != RIO_OP_FALLOCATE)
			return node->changes[i];
	return NULL;
}

struct attributes fold_attributes(const struct node *node)
{
	struct attributes attributes = owner_and_mode(&last_attribute_change(node)->record);

	attributes.has_all_xattrs = node->origin == NODE_BORN;
	for_each_in(step, node->changes, node->change_count)
		fold_xattrs(&attributes, &step->record);
	keep_latest_xattrs(&attributes);
	return attributes;
}

bool node_has_had_owner(const struct node *node, uid_t uid)
{
	for_each_in(step, node->changes, node->change_count)
		if (owner_and_mode(&step->record).uid == uid)
			return true;
	return false;
}
