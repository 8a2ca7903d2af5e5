// SPDX-License-Identifier: GPL-2.0
#include "tools/plan/fold.h"
#include "tools/plan/paths.h"
#include "tools/survey/in_flight.h"

bool holds_the_unexpected(const struct dir_entry *entry)
{
	if (entry_is_right(entry))
		return false;
	return entry->holds_stranger || (entry->found && !entry_has_held(entry, entry->found));
}

bool has_moved_out_of_sight(const struct node *node)
{
	if (!node_exists(node) || !node->missing)
		return false;
	if (node->type == S_IFDIR)
		return !node->places;
	/* The plan knows every name of a born node, but an old one may have had others. */
	return node->birth ? node->links > node->places : node->places < node->fewest_names;
}

/*
 * An old file may have names that the plan does not know. A rename to or from one of those
 * looks just like a link or an unlink that has not reached the disk.
 */
static bool only_gains_or_loses_links(const struct node *node)
{
	return node->origin == NODE_OLD && node_exists(node) && node->type != S_IFDIR &&
	       !node->gaps != !node->spares;
}

bool may_have_returned(const struct survey *survey, const struct node *node)
{
	const struct step *step = node->spares ? node->spares->last_step : NULL;

	/* Had it kept that name all along, it would not have changed after losing it. */
	return only_gains_or_loses_links(node) && marker_covers(survey, step) && !node->names &&
	       node->links <= node->places && node->ctime > step->record.names[0].dir_mtime.tv_sec &&
	       node->ctime <= survey->plan.dump->time && is_from_before_crash(survey, node->ctime) &&
	       survey->plan.dump->latest_ctime <= survey->plan.dump->time;
}

static bool is_ahead_of_log(const struct survey *survey, const struct node *node)
{
	if (node->gaps && !node_exists(node) && !node->birth)
		return true;
	if (has_moved_out_of_sight(node))
		return true;
	for (const struct dir_entry *gap = node->gaps; gap; gap = gap->next_gap)
		if (holds_the_unexpected(gap))
			return true;
	for (const struct dir_entry *spare = node->spares; spare; spare = spare->next_spare)
		if (holds_the_unexpected(spare))
			return true;
	return only_gains_or_loses_links(node) &&
	       marker_proves(survey, (node->gaps ?: node->spares)->last_step);
}

/* The nodes that are connected by wrong entries. One call has caused all of those, or none. */
struct tangle {
	struct node **nodes;
	size_t node_count;
	struct dir_entry **entries;	/* some of them twice */
	size_t entry_count;
};

static void add_node(struct tangle *tangle, struct node *node)
{
	if (!node || node->is_marked)
		return;
	node->is_marked = true;
	*APPEND(tangle->nodes, tangle->node_count) = node;
}

static void add_entry(struct tangle *tangle, struct dir_entry *entry)
{
	*APPEND(tangle->entries, tangle->entry_count) = entry;
	add_node(tangle, entry->found);
	add_node(tangle, entry->wanted);
}

static struct tangle collect_tangle(struct node *first)
{
	struct tangle tangle = {};

	add_node(&tangle, first);
	for_each_in(node, tangle.nodes, tangle.node_count) {
		for (struct dir_entry *gap = node->gaps; gap; gap = gap->next_gap)
			add_entry(&tangle, gap);
		for (struct dir_entry *spare = node->spares; spare; spare = spare->next_spare)
			add_entry(&tangle, spare);
	}
	return tangle;
}

/*
 * Before it changes a name or moves an object, the kernel advances the marker past their
 * records. So what the marker does not cover was not changed by a call in flight, and neither
 * was anything with a newer stamp than the crash.
 */
static bool call_in_flight_explains(const struct survey *survey, const struct tangle *tangle)
{
	for_each_in(node, tangle->nodes, tangle->node_count)
		if (node->changed_by_others)
			return false;
	for_each_in(entry, tangle->entries, tangle->entry_count) {
		if (!marker_covers(survey, entry->last_step) || !node_exists(entry->dir))
			return false;
		if (entry->holds_stranger && !is_from_before_crash(survey, entry->stranger_ctime))
			return false;
	}
	return true;
}

static void leave_as_found(struct dir_entry *entry)
{
	scoped_string path = NULL;

	if (entry_is_right(entry))
		return;
	path = entry_path(entry);
	warnx("leaving %s as it is on the disk: it has changed again since the last call that the dump holds",
	      escaped(path).s);
	entry_want(entry, entry->found);
}

void accept_calls_in_flight(struct survey *survey)
{
	for_each_node(node, &survey->plan.graph) {
		struct tangle tangle;

		if (node->is_marked || !is_ahead_of_log(survey, node))
			continue;
		tangle = collect_tangle(node);
		if (call_in_flight_explains(survey, &tangle))
			for_each_in(entry, tangle.entries, tangle.entry_count)
				leave_as_found(entry);
		free(tangle.nodes);
		free(tangle.entries);
	}
	for_each_node(node, &survey->plan.graph)
		node->is_marked = false;
	survey_tally(survey);
}
