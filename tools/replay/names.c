// SPDX-License-Identifier: GPL-2.0
#include "tools/replay/names.h"
#include "tools/replay/overwrite.h"
#include "tools/survey/conflict.h"

/* Users may be at work in the directory, so a name is checked again when it is used. */
static int check_holds(int dir, const char *name, const struct rio_ref *handle)
{
	int holds = has_handle(dir, name, handle);

	if (!holds)
		errno = EBUSY;
	return holds > 0 ? 0 : -1;
}

int move_checked(int from_dir, const char *from, int to_dir, const char *to,
		 const struct rio_ref *handle)
{
	int error;

	if (check_holds(from_dir, from, handle) ||
	    renameat2(from_dir, from, to_dir, to, RENAME_NOREPLACE))
		return -1;
	if (!check_holds(to_dir, to, handle))
		return 0;
	error = errno;
	if (error == EBUSY)
		renameat2(to_dir, to, from_dir, from, 0);
	errno = error;
	return -1;
}

static int unlink_entry(struct replay *replay, struct dir_entry *entry)
{
	struct node *node = entry->found;
	bool is_directory = node->type == S_IFDIR;
	scoped_fd dir = open_directory_of(replay, entry);

	if (dir < 0 || check_holds(dir, entry->name, &node->handle) ||
	    unlinkat(dir, entry->name, is_directory ? AT_REMOVEDIR : 0))
		return -1;
	entry_set_found(entry, NULL);
	if (is_directory || !--node->links)
		survey_unbind(&replay->survey, node);
	return 0;
}

static int move_holder(struct replay *replay, struct dir_entry *from, struct dir_entry *to)
{
	scoped_fd from_dir = open_directory_of(replay, from), to_dir = open_directory_of(replay, to);
	struct node *node = from->found;

	if (from_dir < 0 || to_dir < 0 ||
	    move_checked(from_dir, from->name, to_dir, to->name, &node->handle))
		return -1;
	entry_set_found(from, NULL);
	entry_set_found(to, node);
	return 0;
}

static int link_holder(struct replay *replay, struct dir_entry *entry)
{
	struct stat st;
	scoped_fd fd = open_node(&replay->survey, entry->wanted, &st);
	scoped_fd dir = open_directory_of(replay, entry);

	if (fd < 0 || dir < 0 || linkat(fd, "", dir, entry->name, AT_EMPTY_PATH))
		return -1;
	entry_set_found(entry, entry->wanted);
	entry->wanted->links++;
	return 0;
}

static bool holds_wrong_node(struct dir_entry *entry)
{
	return entry->found && !entry_is_right(entry) && !in_conflict(&entry->group);
}

static bool is_removable(struct dir_entry *entry)
{
	return entry && holds_wrong_node(entry) && !entry->found->missing &&
	       !entry->found->occupants && !entry->found->has_failed;
}

/* A node's list keeps the entries that have stopped being spare, until they are met here. */
static struct dir_entry *first_spare(struct node *node)
{
	while (node->spares && node->spares->found != node)
		node->spares = node->spares->next_spare;
	return node->spares;
}

/* Emptying a directory may make that removable in turn, and so on up the tree. */
static int remove_upwards(struct replay *replay, struct dir_entry *entry)
{
	for (; is_removable(entry); entry = first_spare(entry->dir)) {
		if (replay_keep_going(replay, 0))
			return -1;
		if (!unlink_entry(replay, entry))
			continue;
		if (errno != ENOTEMPTY || !replay->survey.dump_wins)
			return node_failed(replay, entry->found, "remove");
		if (move_aside(replay, entry))
			return -1;
	}
	return 0;
}

static int remove_spare_names(struct replay *replay)
{
	for_each_entry(entry, &replay->survey.plan.graph)
		if (remove_upwards(replay, entry))
			return -1;
	return 0;
}

/* The parked node stays in its directory, and so within its project and its subvolume. */
static int park_holder(struct replay *replay, struct dir_entry *entry)
{
	struct dir_entry *parking = parking_entry(&replay->survey, entry);

	if (replay_keep_going(replay, 0))
		return -1;
	return move_holder(replay, entry, parking) ? entry_failed(replay, entry, "vacate") : 0;
}

int detach_wrong_holders(struct replay *replay)
{
	if (remove_spare_names(replay))
		return -1;
	for_each_entry(entry, &replay->survey.plan.graph)
		if (entry->wanted && holds_wrong_node(entry) && park_holder(replay, entry))
			return -1;
	survey_tally(&replay->survey);
	return 0;
}

/*
 * A link is made from a descriptor, so unlike a rename it cannot be tricked into carrying a
 * user's file into a directory that the user may not write to. The spare name goes later.
 */
static int attach_holder(struct replay *replay, struct dir_entry *entry)
{
	struct node *node = entry->wanted;
	struct dir_entry *source = first_spare(node);
	bool renames = source && (node->type == S_IFDIR || source->dir == entry->dir);
	int result = renames ? move_holder(replay, source, entry) : link_holder(replay, entry);

	if (result && errno == EMLINK && source && !renames)
		result = move_holder(replay, source, entry);
	if (!result)
		node->missing--;
	return result;
}

static bool is_next_to_attach(struct dir_entry *entry)
{
	return entry && !entry->is_attempted && !entry_is_right(entry) &&
	       node_exists(entry->wanted) && !in_conflict(&entry->group);
}

/* The entry that wants the nearest misplaced directory at or above that of @entry; or NULL. */
static struct dir_entry *nearest_misplaced(struct replay *replay, const struct dir_entry *entry)
{
	scoped_fd dir = open_directory_of(replay, entry);
	struct rio_ref handle, previous = {};

	while (dir >= 0 && !handle_at(dir, "", &handle) && !same_handle(&handle, &previous) &&
	       !same_handle(&handle, &replay->survey.lower->root_handle)) {
		const struct node *node = survey_node_of(&replay->survey, &handle);
		int parent;

		if (node && node->missing)
			return node->gaps;
		parent = openat(dir, "..", O_PATH | O_CLOEXEC);
		close(dir);
		dir = parent;
		previous = handle;
	}
	return NULL;
}

/*
 * A directory cannot move beneath itself. If it would, some directory between it and its
 * destination has still to move away, and goes first.
 */
static int attach_with_obstacles(struct replay *replay, struct dir_entry *entry)
{
	while (entry) {
		struct dir_entry *obstacle;

		entry->is_attempted = true;
		if (replay_keep_going(replay, 1))
			return -1;
		if (!attach_holder(replay, entry)) {
			entry = entry->waiter;
			continue;
		}
		if (errno == EINVAL) {
			obstacle = nearest_misplaced(replay, entry);
			if (is_next_to_attach(obstacle)) {
				obstacle->waiter = entry;
				entry = obstacle;
				continue;
			}
			errno = ELOOP;
		}
		if (entry_failed(replay, entry, "restore the name"))
			return -1;
		entry = entry->waiter;
	}
	return 0;
}

int attach_wanted_holders(struct replay *replay)
{
	survey_tally(&replay->survey);
	for_each_entry(entry, &replay->survey.plan.graph)
		if (is_next_to_attach(entry) && attach_with_obstacles(replay, entry))
			return -1;
	/* btrfs can commit an unlink without an earlier link, and would then free the file. */
	return replay_commit(replay) ?: remove_spare_names(replay);
}
