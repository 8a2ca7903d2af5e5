// SPDX-License-Identifier: GPL-2.0
/*
 * Changes that share an object or a name stand or fall together: half of "write
 * a copy, rename it over the original" is worse than none of it. So a conflict
 * holds back the whole group that it touches, and nothing else.
 */
#include "tools/replay/replay.h"

static struct group *representative(struct group *group)
{
	for (; group->parent; group = group->parent)
		if (group->parent->parent)
			group->parent = group->parent->parent;
	return group;
}

static void join(struct group *a, struct group *b)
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

static void group_step(const struct step *step)
{
	struct group *group = &step->object->group;

	if (step->other)
		join(group, &step->other->group);
	if (step->whiteout)
		join(group, &step->whiteout->group);
	for (int i = 0; i < 2 && step->entries[i]; i++)
		join(group, &step->entries[i]->group);
}

/*
 * A name depends on its directory if that is created or removed. It also does if
 * the directory is in conflict, since to touch it would erase the evidence.
 */
void group_nodes(struct replay *replay)
{
	const struct plan *plan = &replay->plan;

	for (size_t i = 0; i < plan->entry_count; i++) {
		struct node *dir = plan->entries[i]->dir;

		if (dir->origin != NODE_OLD || dir->is_removed || in_conflict(&dir->group))
			join(&dir->group, &plan->entries[i]->group);
	}
	for (size_t i = 0; i < plan->step_count; i++)
		group_step(&plan->steps[i]);
}

static void report(struct replay *replay, struct group *group, char *path, const char *why)
{
	representative(group)->in_conflict = true;
	replay->conflicts++;
	warnx("conflict: %s %s", escaped(path).s, why);
	free(path);
}

void node_conflict(struct replay *replay, struct node *node, const char *why)
{
	if (!in_conflict(&node->group))
		report(replay, &node->group, node_path(node), why);
}

void entry_conflict(struct replay *replay, struct dir_entry *entry, const char *why)
{
	if (!in_conflict(&entry->group))
		report(replay, &entry->group, entry_path(entry), why);
}
