// SPDX-License-Identifier: GPL-2.0
#include "tools/lib/copy.h"
#include "tools/plan/paths.h"
#include "tools/replay/overwrite.h"
#include "tools/survey/conflict.h"

#define COPY_MODE	0600

struct backup {
	char name[NAME_MAX + 1];
	bool exists;
};

/* Only root can have made such a file, and the original has not changed since. */
static bool is_copy_of(const struct stat *copy, const struct stat *original)
{
	return copy->st_mode == (S_IFREG | COPY_MODE) && copy->st_uid == geteuid() &&
	       copy->st_size == original->st_size && same_time(copy->st_mtim, original->st_mtim) &&
	       copy->st_ctime > original->st_ctime;
}

/*
 * The first such name that neither the directory @fd nor the plan for its @node has; or else
 * the name under which an earlier attempt has copied @original, if that is given.
 */
static struct backup choose_backup(const struct graph *graph, struct node *node, int fd,
				   const char *name, const struct stat *original)
{
	struct backup backup;
	struct stat st;

	for (unsigned int number = 1;; number++) {
		snprintf(backup.name, sizeof(backup.name), "%.200s.~%u~", name, number);
		backup.exists = !fstatat(fd, backup.name, &st, AT_SYMLINK_NOFOLLOW);
		if ((!backup.exists || (original && is_copy_of(&st, original))) &&
		    !(node && graph_has_entry(graph, node, backup.name)))
			return backup;
	}
}

int move_aside(struct replay *replay, struct dir_entry *entry)
{
	scoped_fd dir = open_directory_of(replay, entry);
	const struct dir_entry *proper = entry->stands_for ?: entry;
	scoped_string path = entry_path(proper);
	struct backup backup = choose_backup(&replay->survey.plan.graph, entry->dir, dir,
					     proper->name, NULL);

	if (dir < 0 || renameat2(dir, entry->name, dir, backup.name, RENAME_NOREPLACE))
		return fail_errno("cannot move %s aside", escaped(path).s);
	warnx("overwriting %s; what was there is now %s", escaped(path).s, escaped(backup.name).s);
	entry->holds_stranger = false;
	entry_set_found(entry, NULL);
	return 0;
}

/* The copy gets its name only once it is whole. It is private, as the file may have been. */
static int copy_file(int from, const struct stat *st, int dir, const char *name)
{
	const struct timespec times[2] = { st->st_atim, st->st_mtim };
	scoped_fd to = openat(dir, ".", O_TMPFILE | O_WRONLY | O_CLOEXEC, COPY_MODE);

	if (to < 0 || copy_sparse(from, to, st->st_size) || ftruncate(to, st->st_size))
		return -1;
	if (futimens(to, times) || fsync(to))
		return -1;
	return linkat(to, "", dir, name, AT_EMPTY_PATH);
}

/* The copy goes beside @entry, or beside the node's place if no entry holds it. */
static int copy_aside(struct replay *replay, const struct node *node, const struct dir_entry *entry)
{
	struct survey *survey = &replay->survey;
	const struct rio_ref *parent = entry ? &entry->dir->handle : &node->place->dir;
	scoped_string path = entry ? entry_path(entry) : node_path(node);
	scoped_fd from = lower_open_handle(survey->lower, &node->handle, O_RDONLY | O_NOATIME);
	scoped_fd dir = lower_open_handle(survey->lower, parent, O_PATH);
	struct backup backup;
	struct stat st;

	if (from < 0 || dir < 0 || fstat(from, &st))
		return fail_errno("cannot examine %s", escaped(path).s);
	backup = choose_backup(&survey->plan.graph, survey_node_of(survey, parent), dir,
			       entry ? entry->name : node->place->name, &st);
	if (!backup.exists && copy_file(from, &st, dir, backup.name))
		return fail_errno("cannot keep a copy of %s", escaped(path).s);
	warnx("overwriting %s; a copy of it is %s", escaped(path).s, escaped(backup.name).s);
	return 0;
}

static int copy_overruled_files(struct replay *replay)
{
	const struct graph *graph = &replay->survey.plan.graph;

	for_each_entry(entry, graph) {
		struct node *node = entry->found;

		if (!node || !node->is_overruled || node->type != S_IFREG || node->is_marked ||
		    !is_restorable(node))
			continue;
		node->is_marked = true;
		if (replay_keep_going(replay, 0) || copy_aside(replay, node, entry))
			return -1;
	}
	for_each_node(node, graph) {
		if (node->is_overruled && node->type == S_IFREG && !node->is_marked &&
		    is_restorable(node) &&
		    (replay_keep_going(replay, 0) || copy_aside(replay, node, NULL)))
			return -1;
		node->is_marked = false;
	}
	return 0;
}

static int tell_old_attributes(const struct replay *replay, const struct node *node)
{
	scoped_string path = node_path(node);
	struct stat st;
	scoped_fd fd = open_node(&replay->survey, node, &st);

	if (fd < 0)
		return fail_errno("cannot examine %s", escaped(path).s);
	warnx("overwriting the attributes of %s, which had owner %u:%u and mode %04o",
	      escaped(path).s, st.st_uid, st.st_gid, st.st_mode & ALLPERMS);
	return 0;
}

/* The dump holds all of a born file, and its holes must not show what others wrote. */
static int empty_born_file(const struct replay *replay, const struct node *node)
{
	scoped_fd fd = lower_open_handle(replay->survey.lower, &node->handle, O_WRONLY | O_TRUNC);
	scoped_string path = node_path(node);

	return fd < 0 ? fail_errno("cannot overwrite %s", escaped(path).s) : 0;
}

int keep_overruled(struct replay *replay)
{
	const struct graph *graph = &replay->survey.plan.graph;

	if (copy_overruled_files(replay))
		return -1;
	for_each_entry(entry, graph)
		if (entry->is_overruled && !in_conflict(&entry->group) &&
		    (replay_keep_going(replay, 0) || move_aside(replay, entry)))
			return -1;
	if (replay_commit(replay))
		return -1;
	for_each_node(node, graph) {
		if (!node->is_overruled || !is_restorable(node))
			continue;
		if (node->attributes_differ && tell_old_attributes(replay, node))
			return -1;
		if (node->birth && node->type == S_IFREG && empty_born_file(replay, node))
			return -1;
	}
	return 0;
}
