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

/*
 * Say the log removes b, one of two names of a file, and a call in flight renames the other
 * name to b. Removing b again would destroy the file. The marker settles that on ext4 and XFS.
 * On btrfs the only sign is that the file has changed between the removal and the crash, which
 * means something only if the clock never went back.
 */
bool spare_may_be_only_name(const struct survey *survey, const struct node *node)
{
	const struct step *removal = node->spares ? node->spares->last_step : NULL;
	const struct source *source = survey->plan.source;

	if (!only_gains_or_loses_links(node) || !marker_covers(survey, removal))
		return false;
	if (node->names || node->links > node->places)
		return false;
	return source->latest_ctime <= source->crash_time &&
	       is_from_before_crash(survey, node->ctime) &&
	       node->ctime > removal->record.names[0].dir_mtime.tv_sec;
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
struct cluster {
	struct node **nodes;
	size_t node_count;
	struct dir_entry **entries;	/* some of them twice */
	size_t entry_count;
};

static void add_node(struct cluster *cluster, struct node *node)
{
	if (!node || node->is_marked)
		return;
	node->is_marked = true;
	*APPEND(cluster->nodes, cluster->node_count) = node;
}

static void add_entry(struct cluster *cluster, struct dir_entry *entry)
{
	*APPEND(cluster->entries, cluster->entry_count) = entry;
	add_node(cluster, entry->found);
	add_node(cluster, entry->wanted);
}

static struct cluster collect_cluster(struct node *first)
{
	struct cluster cluster = {};

	add_node(&cluster, first);
	for_each_in(node, cluster.nodes, cluster.node_count) {
		for (struct dir_entry *gap = node->gaps; gap; gap = gap->next_gap)
			add_entry(&cluster, gap);
		for (struct dir_entry *spare = node->spares; spare; spare = spare->next_spare)
			add_entry(&cluster, spare);
	}
	return cluster;
}

/*
 * Before it changes a name or moves an object, the kernel advances the marker past their
 * records. So what the marker does not cover was not changed by a call in flight, and neither
 * was anything with a newer stamp than the crash.
 */
static bool call_in_flight_explains(const struct survey *survey, const struct cluster *cluster)
{
	for_each_in(node, cluster->nodes, cluster->node_count)
		if (node->changed_by_others)
			return false;
	for_each_in(entry, cluster->entries, cluster->entry_count) {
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
		struct cluster cluster;

		if (node->is_marked || !is_ahead_of_log(survey, node))
			continue;
		cluster = collect_cluster(node);
		if (call_in_flight_explains(survey, &cluster))
			for_each_in(entry, cluster.entries, cluster.entry_count)
				leave_as_found(entry);
		free(cluster.nodes);
		free(cluster.entries);
	}
	for_each_node(node, &survey->plan.graph)
		node->is_marked = false;
	survey_tally(survey);
}
