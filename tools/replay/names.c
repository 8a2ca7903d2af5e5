// SPDX-License-Identifier: GPL-2.0
#include "tools/replay/names.h"
#include "tools/replay/overwrite.h"
#include "tools/survey/conflict.h"

/* Users may be at work in the directory, so a name is checked again when it is used. */
static int check_holds(int dir, const struct dir_entry *entry, const struct node *node)
{
	int holds = has_handle(dir, entry->name, &node->handle);

	if (!holds)
		errno = EBUSY;
	return holds > 0 ? 0 : -1;
}

static int unlink_entry(struct replay *replay, struct dir_entry *entry)
{
	struct node *node = entry->found;
	bool is_directory = node->type == S_IFDIR;
	scoped_fd dir = open_directory_of(replay, entry);

	if (dir < 0 || check_holds(dir, entry, node) ||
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

	if (from_dir < 0 || to_dir < 0 || check_holds(from_dir, from, node) ||
	    renameat2(from_dir, from->name, to_dir, to->name, RENAME_NOREPLACE) ||
	    check_holds(to_dir, to, node))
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

static int attach_holder(struct replay *replay, struct dir_entry *entry)
{
	struct dir_entry *source = first_spare(entry->wanted);

	if (source ? move_holder(replay, source, entry) : link_holder(replay, entry))
		return -1;
	entry->wanted->missing--;
	return 0;
}

/*
 * A directory cannot move beneath itself. The directory that it is to enter is then still to
 * move out of it, so the entry stays on the list for the next round.
 */
static int attach_round(struct replay *replay, struct dir_entry **entries, size_t *count)
{
	size_t left = 0;

	for (size_t i = 0; i < *count; i++) {
		if (replay_keep_going(replay, 1))
			return -1;
		if (!attach_holder(replay, entries[i]))
			continue;
		if (errno == EINVAL)
			entries[left++] = entries[i];
		else if (entry_failed(replay, entries[i], "restore the name"))
			return -1;
	}
	*count = left;
	return 0;
}

static uint64_t last_seq(const struct dir_entry *entry)
{
	return entry->last_step ? entry->last_step->record.seq : UINT64_MAX;
}

static int in_order_of_log(const void *left, const void *right)
{
	struct dir_entry *const *a = left, *const *b = right;

	return COMPARE(last_seq(*a), last_seq(*b));
}

/* In the order of the log, one round nearly always does. */
static int attach_all(struct replay *replay, struct dir_entry **entries, size_t count)
{
	size_t before = 0;

	if (count)
		qsort(entries, count, sizeof(*entries), in_order_of_log);
	while (count != before) {
		before = count;
		if (attach_round(replay, entries, &count))
			return -1;
	}
	for (size_t i = 0; i < count; i++) {
		errno = ELOOP;
		if (entry_failed(replay, entries[i], "restore the name"))
			return -1;
	}
	return 0;
}

int attach_wanted_holders(struct replay *replay)
{
	struct dir_entry **entries = NULL;
	size_t count = 0;
	int result;

	survey_tally(&replay->survey);
	for_each_entry(entry, &replay->survey.plan.graph)
		if (!entry_is_right(entry) && node_exists(entry->wanted) && !in_conflict(&entry->group))
			*APPEND(entries, count) = entry;
	result = attach_all(replay, entries, count);
	free(entries);
	return result ?: remove_spare_names(replay);
}
