// SPDX-License-Identifier: GPL-2.0
#include <sys/statvfs.h>

#include "tools/replay/make.h"
#include "tools/replay/names.h"
#include "tools/survey/conflict.h"
#include "tools/survey/entries.h"

static bool is_up_to_date(const struct birth_list *list, const struct rio_ref *births, size_t count)
{
	return list->exists && list->count == count &&
	       (!count || !memcmp(list->births, births, count * sizeof(*births)));
}

int record_births(struct replay *replay, bool vital)
{
	struct survey *survey = &replay->survey;
	struct rio_ref *births = NULL;
	size_t count = 0;

	for_each_node(node, &survey->plan.graph) {
		if (!node->birth || !node_exists(node))
			continue;
		*APPEND(births, count) = node->handle;
		births[count - 1].birth = htole64(node->birth->record.seq);
	}
	if (is_up_to_date(&survey->birth_list, births, count) || (!count && !vital)) {
		free(births);
		return 0;
	}
	if (birth_list_write(&survey->birth_list, survey->lower, &survey->marker, births, count, vital))
		return -1;
	return replay_keep_going(replay, 0);
}

static int make_blank(const struct node *node, int dir, const char *name)
{
	const struct record *record = &node->birth->record;
	scoped_string target = NULL;

	if (node->type == S_IFDIR)
		return mkdirat(dir, name, 0);
	if (node->type != S_IFLNK)
		return mknodat(dir, name, node->type, record->whiteout ? 0 : record->rdev);
	target = must(strndup(record->target.data, record->target.size));
	return symlinkat(target, dir, name);
}

static int make_file_in(int home, int dir, const char *name)
{
	scoped_fd fd = openat(home, ".", O_TMPFILE | O_WRONLY | O_CLOEXEC, 0);

	return fd < 0 ? -1 : linkat(fd, "", dir, name, AT_EMPTY_PATH);
}

/* The passing name may hold a blank from an earlier attempt, or something of a user's. */
static int make_directory_in(const struct node *node, int home, int dir, const char *name)
{
	scoped_string passing = formatted(".rio-new-%" PRIu64, node->birth->record.seq);
	struct rio_ref handle;
	scoped_fd fd = -1;
	struct stat st;

	if (make_blank(node, home, passing) && errno != EEXIST)
		return -1;
	fd = openat(home, passing, O_PATH | O_NOFOLLOW | O_CLOEXEC);
	if (fd < 0 || fstat(fd, &st) || handle_at(fd, "", &handle) || !is_blank_for(node, fd, &st))
		return make_blank(node, dir, name);
	return move_checked(home, passing, dir, name, &handle);
}

/*
 * A file or directory inherits its project and flags, such as btrfs's nodatacow, from the
 * directory that it is born in. So one that has moved since is made there, and moved too.
 */
static int make_as_at_birth(struct replay *replay, const struct dir_entry *entry, int dir)
{
	const struct node *node = entry->wanted;
	const struct dir_entry *first = node->birth->entries[0];
	scoped_fd home = -1;

	if (first->dir == entry->dir || !is_restorable(first->dir) ||
	    (node->type != S_IFREG && node->type != S_IFDIR))
		return make_blank(node, dir, entry->name);
	home = open_directory_of(replay, first);
	if (home < 0)
		return -1;
	return node->type == S_IFREG ? make_file_in(home, dir, entry->name) :
				       make_directory_in(node, home, dir, entry->name);
}

/* A user who may write to the directory can swap the new object for one of their own. */
static int adopt_blank(struct replay *replay, struct dir_entry *entry, int dir)
{
	scoped_fd fd = openat(dir, entry->name, O_PATH | O_NOFOLLOW | O_CLOEXEC);
	struct node *node = entry->wanted;
	struct rio_ref handle;
	struct stat st;

	if (fd < 0 || fstat(fd, &st) || handle_at(fd, "", &handle))
		return -1;
	if (!is_blank_for(node, fd, &st) || survey_node_of(&replay->survey, &handle)) {
		errno = EEXIST;
		return -1;
	}
	survey_bind(&replay->survey, node, &handle, &st);
	node->is_contained = true;
	node->attributes_differ = true;
	node->changed_by_others = false;
	entry_set_found(entry, node);
	return 0;
}

/* Its first name if it keeps that, since an append-only directory lets nothing be moved out. */
static struct dir_entry *name_to_make(const struct node *node)
{
	struct dir_entry *first = node->birth->entries[0];

	return first->wanted == node ? first : node->entry;
}

static int make_node(struct replay *replay, struct node *node)
{
	struct dir_entry *entry = name_to_make(node);
	scoped_fd dir = -1;

	if (!node_exists(entry->dir)) {
		errno = ENOENT;
		return -1;
	}
	dir = open_directory_of(replay, entry);
	if (dir < 0 || make_as_at_birth(replay, entry, dir))
		return -1;
	return adopt_blank(replay, entry, dir);
}

static bool is_next_to_make(struct node *node)
{
	return is_to_be_made(node) && !node->is_marked && !in_conflict(&node->group);
}

/* Its missing ancestors come first. A tree can be of any depth, so this does not recurse. */
static int make_with_ancestors(struct replay *replay, struct node *node)
{
	struct node **chain = NULL;
	size_t length = 0;
	int result = 0;

	for (; is_next_to_make(node); node = name_to_make(node)->dir) {
		node->is_marked = true;
		*APPEND(chain, length) = node;
	}
	while (length-- && !result) {
		result = replay_keep_going(replay, 1);
		if (!result && make_node(replay, chain[length]))
			result = node_failed(replay, chain[length], "create");
	}
	free(chain);
	return result;
}

/* Whether the birth list would take the very last inode that the missing nodes need. */
static bool list_must_yield(const struct survey *survey, size_t missing)
{
	struct statvfs fs;

	return !fstatvfs(survey->lower->root, &fs) && fs.f_files &&
	       fs.f_ffree + survey->birth_list.exists == missing;
}

static int make_all(struct replay *replay)
{
	for_each_node(node, &replay->survey.plan.graph)
		if (make_with_ancestors(replay, node))
			return -1;
	return replay_commit(replay);
}

int make_missing_nodes(struct replay *replay)
{
	struct survey *survey = &replay->survey;
	size_t missing = 0;

	for_each_node(node, &survey->plan.graph)
		missing += is_next_to_make(node);
	if (!missing)
		return 0;
	/* Without the list, a later attempt takes what this one has finished for conflicts. */
	if (list_must_yield(survey, missing))
		return birth_list_remove(survey->lower, &survey->marker) ?: make_all(replay);
	/* From here on a handle in the dump may come to name a blank, so the list must exist. */
	if (!survey->birth_list.exists && record_births(replay, true))
		return -1;
	/* The new handles are listed only once their objects are durable. */
	return make_all(replay) ?: record_births(replay, true);
}
