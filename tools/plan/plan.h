/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What a dump asks for, worked out without touching the lower file system:
 * steps, which are the records to apply, then files, which are the slots. Both
 * refer to nodes (objects) and entries (names in directories).
 */
#ifndef RIO_TOOLS_PLAN_PLAN_H
#define RIO_TOOLS_PLAN_PLAN_H

#include "tools/dump/decode.h"
#include "tools/dump/dump.h"

/* Nodes and entries whose changes depend on each other, as a disjoint set. */
struct group {
	struct group *parent;
	bool in_conflict;
};

enum node_origin {
	NODE_OLD,		/* committed before the crash: its handle is good */
	NODE_BORN,		/* a step creates it */
	NODE_NAMELESS,		/* neither: there is nothing to restore */
};

struct node {
	struct rio_ref key;	/* a birth or a handle, never both */
	enum node_origin origin;
	mode_t type;		/* S_IFMT bits, or 0 if unknown */
	bool is_root;
	bool is_new;		/* made since the last checkpoint: its data is all in the dump */
	bool is_operand;	/* a step or a file changes it, not just names in it */
	bool is_removed;	/* a step takes a name from it */
	struct dir_entry *entry;	/* a name that it has or had at the simulated step */
	const struct file *file;	/* its slot, if it has one */
	char *label;		/* a path that it once had */
	struct group group;

	/* What replay knows of it on the lower file system. */
	struct rio_ref handle;	/* empty while it does not exist */
	ino_t inode;
	bool is_pending;	/* an operand of what remains to be done */
	bool is_needed;		/* to take it for gone would drop some of that */
	bool is_contained;
	bool is_sought;
};

struct dir_entry {
	struct node *dir;
	struct node *holder;	/* at the simulated step */
	const struct step *ousting;	/* the first that renames over an old object here */
	struct group group;
	bool is_pending;
	const char *name;
};

struct step {
	struct record record;
	struct node *object;
	struct node *other;
	struct node *whiteout;
	struct dir_entry *entries[2];
};

struct file {
	struct slot slot;
	struct node *node;
	const struct dump_page *pages;	/* those that begin below its size */
	size_t page_count;
	size_t bad_pages;
};

struct plan {
	const struct dump *dump;
	uint64_t base;		/* steps[N] has the sequence number base + 1 + N */
	struct step *steps;
	size_t step_count;
	struct file *files;
	size_t file_count;
	struct node **nodes;
	size_t node_count;
	struct dir_entry **entries;
	size_t entry_count;

	/* Damage, beyond what the dump itself reports. */
	bool log_is_broken;	/* after the last step */
	uint64_t bad_slots;
	uint64_t bad_pages;	/* of files */
	uint64_t stray_pages;	/* of no file */
	uint64_t mismatches;	/* pages, records and slots that differ from their checksums in RAM */

	char *log;
	uint64_t last_seq;	/* of the record read last */
	void *node_index;
	void *entry_index;
};

/* For a dump without its lower directory: start where the log allows. */
#define PLAN_ANY_BASE	UINT64_MAX

/* Leaves the plan simulated to its end. */
int plan_build(struct plan *plan, const struct dump *dump, uint64_t base);
void plan_free(struct plan *plan);
/* Whether pages are missing that may have belonged to any file. */
bool plan_lacks_pages(const struct plan *plan);
bool plan_is_damaged(const struct plan *plan);
/* Whether it rests on something whose checksum does not match. */
bool plan_takes_on_trust(const struct plan *plan);
/* Mentions --trust-ram, if it might help. */
void plan_suggest_trust(const struct plan *plan);
/* The old node with this handle, if the plan mentions it. */
struct node *plan_find_old(const struct plan *plan, const struct rio_ref *handle);

/* names.c */

/* Sets each entry's holder and each node's entry to what the first @steps leave. */
void plan_simulate(struct plan *plan, size_t steps);
bool node_is_named(const struct node *node);
/* The best path known, from the mount's root; "?" stands for unknown directories. */
char *node_path(const struct node *node);
char *entry_path(const struct dir_entry *entry);

#endif
