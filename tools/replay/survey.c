// SPDX-License-Identifier: GPL-2.0
/* Looks at all that a plan refers to before any of it is changed. */
#include "tools/replay/replay.h"

#define CHANGED		"was changed after the crash"
#define GONE		"was removed after the crash"
#define ORPHAN_SECONDS	3

static int cannot_examine(char *path)
{
	warn("cannot examine %s", escaped(path).s);
	free(path);
	return -1;
}

bool changed_by_others(const struct replay *replay, const struct stat *st)
{
	return st->st_ctime > replay->plan.dump->time && !spells_cover(&replay->spells, st->st_ctime);
}

/* When ext4 is mounted it finishes a truncate that the crash cut short, and stamps the file. */
static bool was_truncated_at_mount(const struct replay *replay, const struct node *node,
				   const struct stat *st)
{
	return node && node->file && node->file->slot.cut == (uint64_t)st->st_size &&
	       st->st_mtime == st->st_ctime &&
	       llabs(st->st_ctime - lower_ext4_mount_time(replay->lower)) <= ORPHAN_SECONDS;
}

/*
 * A change to what replay has finished with does no harm, unless an earlier
 * attempt saw it too: then that attempt held the group back, and so must this.
 */
static bool is_conflict(struct replay *replay, const struct node *node, const struct stat *st,
			bool is_pending)
{
	if (!changed_by_others(replay, st) || was_truncated_at_mount(replay, node, st))
		return false;
	if (spells_follow(&replay->spells, st->st_ctime))
		return true;
	replay->has_new_conflict |= is_pending;
	return is_pending;
}

int entry_look_up(const struct replay *replay, const struct dir_entry *entry, struct rio_ref *handle,
		  struct stat *st)
{
	scoped_fd dir = -1;

	*handle = (struct rio_ref){};
	if (!node_exists(entry->dir))
		return 0;
	dir = lower_open_object(replay->lower, &entry->dir->handle, st);
	if (dir >= 0 && !fstatat(dir, entry->name, st, AT_SYMLINK_NOFOLLOW) &&
	    !handle_at(dir, entry->name, handle))
		return 0;
	if (errno == ENOENT || errno == ENOTDIR)
		return 0;
	return cannot_examine(entry_path(entry));
}

/* What a step only removes is not needed: if it is unreadable, so is the name that holds it. */
static void mark_step(const struct step *step)
{
	step->object->is_pending = true;
	step->object->is_needed |= step->record.op != RIO_OP_REMOVE;
	if (step->other)
		step->other->is_pending = true;
	for (int i = 0; i < 2 && step->entries[i]; i++) {
		step->entries[i]->is_pending = true;
		step->entries[i]->dir->is_needed = true;
	}
}

static void mark_pending(struct replay *replay)
{
	const struct plan *plan = &replay->plan;

	for (size_t i = replay->done; i < plan->step_count; i++)
		mark_step(&plan->steps[i]);
	for (size_t i = 0; i < plan->file_count; i++) {
		struct node *node = plan->files[i].node;

		node->is_pending = true;
		/* One without a label had no name left. */
		node->is_needed |= !!node->label;
	}
}

static int find_old_node(struct replay *replay, struct node *node)
{
	struct stat st;
	scoped_fd fd = lower_open_object(replay->lower, &node->key, &st);

	if (fd < 0 && errno == ESTALE && !node->is_contained &&
	    !follow_label(replay->lower, node, &node->key))
		return 0;
	/* XFS encodes handles to suit its mount options, so take today's. */
	if (fd < 0 || handle_at(fd, "", &node->handle))
		return cannot_examine(node_path(node));
	node->type = st.st_mode & S_IFMT;
	node->inode = st.st_ino;
	return S_ISDIR(st.st_mode) ? contain_directory(replay, node, fd) : 0;
}

/*
 * The kernel says ESTALE of a removed inode and of one that it cannot read. Only a
 * lookup by name tells them apart, so an object is gone once no name leads to it.
 */
static int confirm_gone(struct replay *replay, struct node **missing, size_t count)
{
	int result;

	for (size_t i = 0; i < count; i++)
		missing[i]->inode = handle_inode(&missing[i]->key);
	result = search_tree(replay->lower, missing, count);
	for (size_t i = 0; i < count && !result; i++)
		result = find_old_node(replay, missing[i]);
	return result;
}

static int find_old_nodes(struct replay *replay)
{
	const struct plan *plan = &replay->plan;
	struct node **missing = NULL;
	size_t count = 0;
	int result = 0;

	for (size_t i = 0; i < plan->node_count && !result; i++) {
		struct node *node = plan->nodes[i];

		progress_show("Finding the files", i, plan->node_count);
		if (node->origin != NODE_OLD)
			continue;
		result = find_old_node(replay, node);
		if (node->is_needed && !node->type)
			*APPEND(missing, count) = node;
	}
	result = result ?: confirm_gone(replay, missing, count);
	free(missing);
	return result;
}

static int check_node(struct replay *replay, struct node *node)
{
	scoped_fd fd = -1;
	struct stat st;

	if (!node->is_operand || !node_exists(node))
		return 0;
	fd = lower_open_object(replay->lower, &node->handle, &st);
	if (fd < 0)
		return cannot_examine(node_path(node));
	if (is_conflict(replay, node, &st, node->is_pending))
		node_conflict(replay, node, CHANGED);
	return 0;
}

static int check_entry(struct replay *replay, struct dir_entry *entry)
{
	struct rio_ref handle;
	struct node *holder;
	struct stat st;

	if (entry_look_up(replay, entry, &handle, &st))
		return -1;
	if (!handle.handle_size)
		return 0;
	holder = plan_find_old(&replay->plan, &handle);
	if (holder)
		holder->is_contained = true;
	if (is_conflict(replay, holder, &st, entry->is_pending))
		entry_conflict(replay, entry, CHANGED);
	return 0;
}

static void require(struct replay *replay, const struct step *step, struct node *node)
{
	if (node->origin == NODE_BORN || node_exists(node))
		return;
	node_conflict(replay, node == step->object ? node : step->object,
		      node == step->object ? GONE : "belongs in a directory that " GONE);
}

static void check_step(struct replay *replay, const struct step *step)
{
	if (!step->entries[0] || step->record.op == RIO_OP_REMOVE)
		return;
	require(replay, step, step->object);
	for (int i = 0; i < 2 && step->entries[i]; i++)
		require(replay, step, step->entries[i]->dir);
}

static int survey_all(struct replay *replay)
{
	struct plan *plan = &replay->plan;

	mark_pending(replay);
	if (find_old_nodes(replay) || rebind(replay))
		return -1;
	for (size_t i = 0; i < plan->node_count; i++)
		if (check_node(replay, plan->nodes[i]))
			return -1;
	group_nodes(replay);
	for (size_t i = 0; i < plan->entry_count; i++)
		if (check_entry(replay, plan->entries[i]))
			return -1;
	if (contain_files(replay))
		return -1;
	for (size_t i = replay->done; i < plan->step_count; i++)
		check_step(replay, &plan->steps[i]);
	return 0;
}

int survey(struct replay *replay)
{
	int result = survey_all(replay);

	progress_end();
	return result;
}
