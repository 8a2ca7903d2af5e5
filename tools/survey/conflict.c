// SPDX-License-Identifier: GPL-2.0
#include "tools/plan/paths.h"
#include "tools/survey/conflict.h"
#include "tools/survey/in_flight.h"

#define CHANGED		"was changed after the crash"
#define MOVED		"was moved after the crash"
#define GONE		"was removed after the crash"
#define UNEXPECTED	"is not as the dump expects"

static struct group *representative(struct group *group)
{
	for (; group->parent; group = group->parent)
		if (group->parent->parent)
			group->parent = group->parent->parent;
	return group;
}

static void join_groups(struct group *a, struct group *b)
{
	a = representative(a);
	b = representative(b);
	if (a == b)
		return;
	b->parent = a;
	a->in_conflict |= b->in_conflict;
}

bool in_conflict(struct group *group)
{
	return representative(group)->in_conflict;
}

/*
 * A name depends on its directory if that is created or removed. It also does if the
 * directory is in conflict, since changing the name would erase the evidence of that.
 */
static void group_with_directories(const struct graph *graph)
{
	for_each_entry(entry, graph) {
		struct node *dir = entry->dir;

		if (dir->origin != NODE_OLD || (dir->loses_a_name && !dir->names) ||
		    in_conflict(&dir->group))
			join_groups(&dir->group, &entry->group);
	}
}

static void group_with_holders(const struct graph *graph)
{
	for_each_entry(entry, graph) {
		for (size_t i = 0; i < entry->history_count; i++)
			if (entry->history[i].node)
				join_groups(&entry->group, &entry->history[i].node->group);
		if (entry->found)
			join_groups(&entry->group, &entry->found->group);
		if (entry->stands_for)
			join_groups(&entry->group, &entry->stands_for->group);
	}
}

static void hold_back(struct survey *survey, struct group *group, char *path, const char *why)
{
	if (!in_conflict(group)) {
		representative(group)->in_conflict = true;
		survey->conflicts++;
		warnx("conflict: %s %s", escaped(path).s, why);
	}
	free(path);
}

/* If an earlier attempt saw the change too, the record of replay's activity already shows it. */
static void note_change(struct survey *survey, int64_t ctime)
{
	if (is_from_others(survey, ctime) && !activity_follows(&survey->activity, ctime))
		survey->has_new_conflict = true;
}

static void contest_node(struct survey *survey, struct node *node, const char *why)
{
	bool cannot_be_fetched = node->type == S_IFDIR && has_moved_out_of_sight(node);

	note_change(survey, node->ctime);
	if (!survey->dump_wins || cannot_be_fetched) {
		hold_back(survey, &node->group, node_path(node), cannot_be_fetched ? MOVED : why);
		return;
	}
	node->is_overruled = true;
	survey->overruled++;
}

static void contest_stranger(struct survey *survey, struct dir_entry *entry)
{
	note_change(survey, entry->stranger_ctime);
	if (!survey->dump_wins) {
		hold_back(survey, &entry->group, entry_path(entry),
			  is_from_others(survey, entry->stranger_ctime) ? CHANGED : UNEXPECTED);
		return;
	}
	entry->is_overruled = true;
	survey->overruled++;
}

bool is_pending(const struct node *node)
{
	if (node->file || node->missing || node->spares || node->attributes_differ)
		return true;
	for_each_in(step, node->changes, node->change_count)
		if (step->record.op == RIO_OP_FALLOCATE)
			return true;
	return false;
}

static void check_node(struct survey *survey, struct node *node)
{
	if (!node_exists(node))
		return;
	if (node->changed_by_others && is_pending(node))
		contest_node(survey, node, CHANGED);
	else if (has_moved_out_of_sight(node) || spare_may_be_only_name(survey, node))
		contest_node(survey, node, UNEXPECTED);
}

static bool will_exist(const struct node *node)
{
	return node_exists(node) || is_to_be_made(node);
}

static void check_entry(struct survey *survey, struct dir_entry *entry)
{
	if (entry_is_right(entry))
		return;
	if (entry->wanted && (!will_exist(entry->dir) || entry->dir->type != S_IFDIR))
		hold_back(survey, &entry->group, node_path(entry->wanted),
			  "belongs in a directory that " GONE);
	else if (entry->wanted && !will_exist(entry->wanted))
		hold_back(survey, &entry->group, entry_path(entry), GONE);
	else if (entry->holds_stranger)
		contest_stranger(survey, entry);
	else if (holds_the_unexpected(entry) && !entry->found->is_overruled)
		contest_node(survey, entry->found, UNEXPECTED);
}

void find_conflicts(struct survey *survey)
{
	const struct graph *graph = &survey->plan.graph;

	for_each_node(node, graph)
		check_node(survey, node);
	group_with_directories(graph);
	group_with_holders(graph);
	for_each_entry(entry, graph)
		check_entry(survey, entry);
}
