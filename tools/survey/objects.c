// SPDX-License-Identifier: GPL-2.0
#include "tools/plan/fold.h"
#include "tools/plan/paths.h"
#include "tools/survey/contain.h"
#include "tools/survey/objects.h"
#include "tools/survey/search.h"

static int bind_open_object(struct survey *survey, struct node *node, int fd, const struct stat *st)
{
	struct rio_ref handle;

	/* XFS encodes handles to suit its mount options, so take today's. */
	if (handle_at(fd, "", &handle))
		return cannot_examine(node_path(node));
	if ((node->birth && (st->st_mode & S_IFMT) != node->type) ||
	    (node->origin != NODE_OLD && survey_node_of(survey, &handle)))
		return 0;
	survey_bind(survey, node, &handle, st);
	return S_ISDIR(st->st_mode) ? contain_directory(survey, node, fd) : 0;
}

static int find_old_node(struct survey *survey, struct node *node)
{
	struct stat st;
	scoped_fd fd = lower_open_object(survey->lower, &node->key, &st);

	if (fd >= 0)
		return bind_open_object(survey, node, fd, &st);
	if (errno == ESTALE && !node->is_contained && !follow_label(survey->lower, node, &node->key))
		return 0;
	return cannot_examine(node_path(node));
}

/* Whether a change would be dropped if this node were wrongly taken to be gone. */
static bool is_needed(const struct node *node)
{
	/* A slot has no label once its file has lost its last name. */
	if (node->names || (node->file && node->label))
		return true;
	if (node->entry)
		return false;
	return node->change_count || node->child_count;
}

/*
 * The kernel says ESTALE both of a removed inode and of one that it cannot read. Only a
 * lookup by name tells them apart, so an object is gone once no name leads to it.
 */
static int confirm_gone(struct survey *survey, struct node **missing, size_t count)
{
	int result;

	for (size_t i = 0; i < count; i++)
		missing[i]->inode = handle_inode(&missing[i]->key);
	result = search_tree(survey->lower, missing, count);
	for (size_t i = 0; i < count && !result; i++)
		result = find_old_node(survey, missing[i]);
	return result;
}

int find_old_nodes(struct survey *survey)
{
	const struct graph *graph = &survey->plan.graph;
	struct node **missing = NULL;
	size_t count = 0;
	int result = 0;

	for (size_t i = 0; i < graph->node_count && !result; i++) {
		struct node *node = graph->nodes[i];

		progress_show("Finding the files", i, graph->node_count);
		if (node->origin != NODE_OLD)
			continue;
		result = find_old_node(survey, node);
		if (!node->type && is_needed(node))
			*APPEND(missing, count) = node;
	}
	result = result ?: confirm_gone(survey, missing, count);
	free(missing);
	return result;
}

/*
 * If the crash undid a creation, its handle may since have been given to another object. So
 * the handle counts only if the creation is known to have reached the disk, or the object was
 * born in the very nanosecond of it, or nothing about the object is newer than the crash.
 */
static bool is_original(const struct survey *survey, const struct node *node, int fd,
			const struct stat *st)
{
	const struct step *creation = node->tmpfile ?: node->birth;
	struct timespec born = birth_time(fd), logged = creation->record.times[1];

	if (marker_proves(survey, node->birth ?: creation) || same_time(born, logged))
		return true;
	return compare_times(born, logged) < 0 && is_from_before_crash(survey, st->st_ctime) &&
	       (st->st_uid == creation->record.uid || node_has_had_owner(node, st->st_uid));
}

static int find_born_node(struct survey *survey, struct node *node, const struct rio_ref *handle)
{
	struct stat st;
	scoped_fd fd = lower_open_object(survey->lower, handle, &st);

	if (fd < 0)
		return errno == ESTALE ? 0 : cannot_examine(node_path(node));
	if (!survey->birth_list.exists && !is_original(survey, node, fd, &st))
		return 0;
	return bind_open_object(survey, node, fd, &st);
}

static int find_listed_nodes(struct survey *survey)
{
	const struct birth_list *list = &survey->birth_list;
	const struct plan *plan = &survey->plan;

	for (size_t i = 0; i < list->count; i++) {
		uint64_t at = le64toh(list->births[i].birth) - plan->base - 1;
		const struct step *step = at < plan->step_count ? &plan->steps[at] : NULL;
		struct node *node = step ? step->whiteout ?: step->object : NULL;

		if (node && node->birth == step && !node_exists(node) &&
		    find_born_node(survey, node, &list->births[i]))
			return -1;
	}
	return 0;
}

/*
 * ext4 would read an inode that never reached the disk from a table that it may not have
 * zeroed yet, and declare itself corrupt. Nothing is missed by not trying: an object that the
 * marker does not cover cannot have been moved by a call in flight, so an entry holds it.
 */
static bool may_open_logged_handle(const struct survey *survey, const struct node *node)
{
	return marker_covers(survey, node->birth) || !lower_commits_in_order(survey->lower);
}

/* A call in flight may have given an O_TMPFILE its first name, and it must not come back empty. */
static int find_linked_tmpfile(struct survey *survey, struct node *node)
{
	struct stat st;
	scoped_fd fd = lower_open_object(survey->lower, node->tmpfile->record.object, &st);

	if (fd < 0)
		return errno == ESTALE ? 0 : cannot_examine(node_path(node));
	if (!S_ISREG(st.st_mode) || !is_original(survey, node, fd, &st))
		return 0;
	survey->plan.bad_pages += node->file->bad_pages;
	return bind_open_object(survey, node, fd, &st);
}

int find_born_nodes(struct survey *survey)
{
	for_each_node(node, &survey->plan.graph)
		if (node->origin == NODE_NAMELESS && node->file &&
		    marker_covers(survey, node->tmpfile) && find_linked_tmpfile(survey, node))
			return -1;
	if (survey->birth_list.exists)
		return find_listed_nodes(survey);
	for_each_node(node, &survey->plan.graph)
		if (node->birth && may_open_logged_handle(survey, node) &&
		    find_born_node(survey, node, logged_ref(node)))
			return -1;
	return 0;
}
