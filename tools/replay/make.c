// SPDX-License-Identifier: GPL-2.0
#include "tools/replay/make.h"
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

/*
 * An object inherits its project and flags, such as btrfs's nodatacow, from the directory that
 * it is born in. So one that has moved since is made there under a passing name, and moved too.
 */
static int make_and_move(struct replay *replay, const struct node *node, int dir, const char *name)
{
	scoped_string passing = formatted(".rio-new-%" PRIu64, node->birth->record.seq);
	scoped_fd home = open_directory_of(replay, node->birth->entries[0]);

	/* What an earlier attempt has left is checked like a new one, once it has been moved. */
	if (home < 0 || (make_blank(node, home, passing) && errno != EEXIST))
		return -1;
	return renameat2(home, passing, dir, name, RENAME_NOREPLACE);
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
	struct node *home = node->birth->entries[0]->dir;
	scoped_fd dir = -1;

	if (!node_exists(entry->dir)) {
		errno = ENOENT;
		return -1;
	}
	dir = open_directory_of(replay, entry);
	if (dir < 0)
		return -1;
	if (home != entry->dir && is_restorable(home) ? make_and_move(replay, node, dir, entry->name) :
							make_blank(node, dir, entry->name))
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

int make_missing_nodes(struct replay *replay)
{
	const struct graph *graph = &replay->survey.plan.graph;
	bool any = false;

	for_each_node(node, graph)
		any |= is_next_to_make(node);
	if (!any)
		return 0;
	/* From here on a handle in the dump may come to name a blank, so the list must exist. */
	if (!replay->survey.birth_list.exists && record_births(replay, true))
		return -1;
	for_each_node(node, graph)
		if (make_with_ancestors(replay, node))
			return -1;
	/* A handle can be trusted only once its object is durable. */
	if (replay_commit(replay))
		return -1;
	return record_births(replay, true);
}
