// SPDX-License-Identifier: GPL-2.0
#include <search.h>
#include <time.h>

#include "tools/plan/paths.h"
#include "tools/survey/state.h"

#define DAY_SECONDS	86400

static struct node *node_with_handle(const struct rio_ref *handle)
{
	return (struct node *)((char *)handle - offsetof(struct node, handle));
}

void survey_bind(struct survey *survey, struct node *node, const struct rio_ref *handle,
		 const struct stat *st)
{
	node->handle = *handle;
	node->type = st->st_mode & S_IFMT;
	node->inode = st->st_ino;
	node->links = st->st_nlink;
	node->ctime = st->st_ctime;
	must(tsearch(&node->handle, &survey->nodes_by_handle, compare_handles));
}

void survey_unbind(struct survey *survey, struct node *node)
{
	if (survey_node_of(survey, &node->handle) == node)
		tdelete(&node->handle, &survey->nodes_by_handle, compare_handles);
	node->handle = (struct rio_ref){};
}

struct node *survey_node_of(const struct survey *survey, const struct rio_ref *handle)
{
	const struct rio_ref **found = tfind(handle, &survey->nodes_by_handle, compare_handles);

	return found ? node_with_handle(*found) : NULL;
}

void entry_set_found(struct dir_entry *entry, struct node *node)
{
	if (entry->found) {
		entry->found->places--;
		entry->dir->occupants--;
	}
	entry->found = node;
	if (node) {
		node->places++;
		entry->dir->occupants++;
	}
}

void survey_tally(struct survey *survey)
{
	for_each_node(node, &survey->plan.graph) {
		node->missing = 0;
		node->gaps = NULL;
		node->spares = NULL;
	}
	for_each_entry(entry, &survey->plan.graph) {
		if (entry_is_right(entry))
			continue;
		if (entry->found) {
			entry->next_spare = entry->found->spares;
			entry->found->spares = entry;
		}
		if (entry->wanted) {
			entry->next_gap = entry->wanted->gaps;
			entry->wanted->gaps = entry;
			entry->wanted->missing++;
		}
	}
}

struct dir_entry *parking_entry(struct survey *survey, struct dir_entry *entry)
{
	scoped_string name = formatted("%.200s.~rio-%" PRIu64 "~", entry->name, entry->id);
	struct dir_entry *parking = graph_add_entry(&survey->plan.graph, entry->dir,
						    (struct bytes){ name, strlen(name) });

	parking->stands_for = entry;
	return parking;
}

int open_node(const struct survey *survey, const struct node *node, struct stat *st)
{
	return lower_open_object(survey->lower, &node->handle, st);
}

int cannot_examine(char *path)
{
	warn("cannot examine %s", escaped(path).s);
	free(path);
	return -1;
}

/*
 * If the clock was stepped back before the crash, some of Rio's own stamps are later than the
 * crash, up to latest_ctime. One file stamped far in the future must not hide every real
 * change until then, so a time that has passed counts only within a day of that limit.
 */
bool is_from_before_crash(const struct survey *survey, int64_t stamp)
{
	const struct source *source = survey->plan.source;

	if (activity_covers(&survey->activity, stamp))
		return false;
	if (stamp <= source->crash_time)
		return true;
	return stamp <= source->latest_ctime &&
	       (stamp > time(NULL) || stamp >= source->latest_ctime - DAY_SECONDS);
}

bool is_from_others(const struct survey *survey, int64_t stamp)
{
	return !is_from_before_crash(survey, stamp) && !activity_covers(&survey->activity, stamp);
}

bool marker_covers(const struct survey *survey, const struct step *step)
{
	return step && step->record.seq <= survey->marked_seq;
}

bool marker_proves(const struct survey *survey, const struct step *step)
{
	return marker_covers(survey, step) && lower_commits_in_order(survey->lower);
}
