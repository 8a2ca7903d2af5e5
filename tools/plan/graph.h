/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The things that a source speaks of. A node is a file, a directory or any other
 * object. An entry is a name in a directory. A step is a record of the log, and
 * a file is the data that the source holds for one node.
 */
#ifndef RIO_TOOLS_PLAN_GRAPH_H
#define RIO_TOOLS_PLAN_GRAPH_H

#include <sys/stat.h>

#include "tools/dump/decode.h"
#include "tools/dump/dump.h"

/* Nodes and entries whose changes depend on each other, as a disjoint set. */
struct group {
	struct group *parent;
	bool in_conflict;
};

enum node_origin {
	NODE_OLD,		/* A checkpoint committed it, so its handle can be trusted. */
	NODE_BORN,		/* A step creates it, so the dump holds all of it. */
	NODE_NAMELESS,		/* No step gives it a name, so a crash normally removes it. */
};

struct node {
	struct rio_ref key;	/* either a birth or a handle */
	enum node_origin origin;
	mode_t type;		/* S_IFMT bits, or 0 if unknown */
	bool is_root;
	bool is_new;		/* made since the last checkpoint */
	const struct file *file;
	char *label;		/* a path that it once had */
	struct group group;

	/* What the steps do to it. */
	const struct step *birth;
	const struct step *tmpfile;	/* that made it as an O_TMPFILE */
	const struct step **changes;	/* of its attributes and its allocated ranges */
	size_t change_count;
	struct dir_entry **children;
	size_t child_count;
	struct dir_entry *entry;	/* a name that it is to have, or else its last one */
	size_t names;			/* how many entries are to hold it */
	size_t fewest_names;		/* the fewest entries that held it at any step */
	bool loses_a_name;
	struct timespec times[2];
	const struct step *timed_by;	/* the step that those are from, if any */

	/* What it is on the lower file system. */
	struct rio_ref handle;		/* empty while it does not exist */
	ino_t inode;
	nlink_t links;
	bool is_contained;		/* known to lie beneath the lower directory */
	int64_t ctime;
	bool changed_by_others;
	bool attributes_differ;
	bool is_overruled;		/* The dump is to overwrite a change by others. */
	size_t places;			/* how many entries hold it */
	size_t missing;			/* how many are to hold it, but do not */
	size_t occupants;		/* how many of its children hold a node */
	struct dir_entry *spares;	/* the entries that hold it, but are not to */
	struct dir_entry *gaps;		/* the missing ones */
	struct place *place;		/* a name that leads to it, if no entry holds it */
	bool is_marked;			/* for the use of one pass at a time */
	bool has_failed;
};

/* A name that need not be an entry of the plan. */
struct place {
	struct rio_ref dir;
	char name[];
};

/* From the step @seq on, an entry held @node, which may be NULL. */
struct holding {
	uint64_t seq;
	struct node *node;
};

struct dir_entry {
	struct node *dir;
	const char *name;
	struct group group;

	/* What the steps do to it. */
	struct node *wanted;
	struct holding *history;
	size_t history_count;
	uint64_t id;			/* the same in every attempt at a replay */
	const struct step *last_step;	/* NULL for a name that replay has thought up */
	const struct step *replaces_old;	/* the first step that renames over an old node here */
	struct dir_entry *aside;	/* where a damaged node goes, so that the old one can stay */

	/* What it is on the lower file system. */
	struct node *found;
	bool holds_stranger;		/* an object that the dump does not know */
	int64_t stranger_ctime;
	bool is_overruled;		/* The stranger is to give way. */
	struct dir_entry *stands_for;	/* the entry whose holders are set aside under this name */
	bool is_attempted;		/* Replay has tried to give it its node. */
	struct dir_entry *waiter;	/* the entry that can get its node only after this one */
	struct dir_entry *next_spare;
	struct dir_entry *next_gap;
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
	const struct saved_page *pages;	/* those that begin below its size */
	size_t page_count;
	size_t bad_pages;
	bool is_mended;			/* The ring's older data stands in for some of the dump's. */
	struct saved_page *merged_pages;	/* what @pages then points to */
	struct step *ranges;		/* the calls of fallocate(2) that the ring has for it */
};

struct graph {
	struct node **nodes;
	size_t node_count;
	struct dir_entry **entries;
	size_t entry_count;
	void *node_index;
	void *entry_index;
};

#define once_with(item, value)	for (__auto_type item = (value); item; item = NULL)

/*
 * Goes through an array of pointers, and also reaches those that are appended meanwhile.
 * A break does not leave it.
 */
#define for_each_in(item, array, count) \
	for (size_t item##_at = 0; item##_at < (count); item##_at++) \
		once_with(item, (array)[item##_at])

#define for_each_node(node, graph)	for_each_in(node, (graph)->nodes, (graph)->node_count)
#define for_each_entry(entry, graph)	for_each_in(entry, (graph)->entries, (graph)->entry_count)

struct node *graph_find_node(const struct graph *graph, struct rio_ref key);
bool graph_has_entry(const struct graph *graph, struct node *dir, const char *name);
/* These return what is there already, if anything is. */
struct node *graph_add_node(struct graph *graph, struct rio_ref key, enum node_origin origin);
struct dir_entry *graph_add_entry(struct graph *graph, struct node *dir, struct bytes name);
void graph_free(struct graph *graph);

/* Whether a step shows @node under this name, or under the one that it stands for. */
bool entry_has_held(const struct dir_entry *entry, const struct node *node);
struct node *entry_holder_after(const struct dir_entry *entry, uint64_t seq);

/* The identity that a born node had before the crash. */
static inline const struct rio_ref *logged_ref(const struct node *node)
{
	const struct record *record = &node->birth->record;

	return record->whiteout ? &record->whiteout->ref : record->object;
}

static inline bool node_exists(const struct node *node)
{
	return node && node->handle.handle_size;
}

#endif
