/* SPDX-License-Identifier: GPL-2.0 */
/* What a survey has found out, and the questions that all its parts ask. */
#ifndef RIO_TOOLS_SURVEY_STATE_H
#define RIO_TOOLS_SURVEY_STATE_H

#include "tools/lower/activity.h"
#include "tools/lower/births.h"
#include "tools/plan/plan.h"

struct survey {
	const struct lower *lower;
	struct plan plan;
	struct marker marker;
	struct activity activity;
	struct birth_list birth_list;
	bool dump_wins;		/* over what others have changed */

	uint64_t marked_seq;	/* the last record that the crashed kernel's marker covered */
	bool may_lack_records;	/* The disk may lack some that cannot be replayed. */
	int64_t first_mount_stamp;	/* the earliest ctime that mounting has set, or INT64_MAX */
	size_t removed_files;	/* of the ring, which are no longer there */
	size_t conflicts;	/* each of which holds its group back */
	size_t overruled;	/* changes by others that the dump is to overwrite */
	bool has_new_conflict;	/* of either kind, made since the last attempt */

	void *nodes_by_handle;
	void *known_directories;
};

/* Records that the object with @handle stands for @node. */
void survey_bind(struct survey *survey, struct node *node, const struct rio_ref *handle,
		 const struct stat *st);
void survey_unbind(struct survey *survey, struct node *node);
struct node *survey_node_of(const struct survey *survey, const struct rio_ref *handle);
/* Records that @entry now holds @node, or nothing, and keeps the nodes' counts right. */
void entry_set_found(struct dir_entry *entry, struct node *node);
/* Works out each node's missing, gaps and spares from the entries. */
void survey_tally(struct survey *survey);
/* The name under which replay parks what @entry holds while another node needs that name. */
struct dir_entry *parking_entry(struct survey *survey, struct dir_entry *entry);

/* An O_PATH descriptor of a node that exists, or -1 with errno set. */
int open_node(const struct survey *survey, const struct node *node, struct stat *st);
/* Reports errno, frees @path and returns -1. */
int cannot_examine(char *path);

/* Whether a time stamp was set before the crash. */
bool is_from_before_crash(const struct survey *survey, int64_t time);
/* Whether it was set since the crash, and not by a replay. */
bool is_from_others(const struct survey *survey, int64_t time);

/*
 * Whether the marker says that the lower disk has @step. On btrfs that may be untrue, so
 * it is only ever a condition for believing other evidence.
 */
bool marker_covers(const struct survey *survey, const struct step *step);
/* Whether the marker says so on a file system where it is always true. */
bool marker_proves(const struct survey *survey, const struct step *step);

static inline bool is_to_be_made(const struct node *node)
{
	return node->birth && node->names && !node_exists(node);
}

static inline bool entry_is_right(const struct dir_entry *entry)
{
	return entry->found == entry->wanted;
}

#endif
