// SPDX-License-Identifier: GPL-2.0
/*
 * What an interrupted replay created has handles that nobody wrote down. The
 * steps behind the marker say which names those objects have now.
 */
#include "tools/replay/replay.h"

static int bind_by_name(struct replay *replay, struct node *node)
{
	struct rio_ref handle;
	struct stat st;

	if (entry_look_up(replay, node->entry, &handle, &st))
		return -1;
	if (handle.handle_size && (st.st_mode & S_IFMT) == node->type &&
	    !plan_find_old(&replay->plan, &handle)) {
		node->handle = handle;
		node->inode = st.st_ino;
	}
	return 0;
}

/* Its born ancestors first, and without recursion: a tree can be of any depth. */
static int bind_node(struct replay *replay, struct node *node)
{
	struct node **chain = NULL;
	size_t length = 0;
	int result = 0;

	for (; node->origin == NODE_BORN && !node->is_sought && node_is_named(node);
	     node = node->entry->dir) {
		node->is_sought = true;
		*APPEND(chain, length) = node;
	}
	while (length-- && !result)
		result = bind_by_name(replay, chain[length]);
	free(chain);
	return result;
}

/* Neither of a step's directories can lie beneath what it moves or removes. */
static int step_took_effect(struct replay *replay, const struct step *step, bool *took)
{
	const struct dir_entry *entry = step->entries[step->record.op == RIO_OP_RENAME];
	struct rio_ref handle;
	struct stat st;

	if (step->record.op != RIO_OP_RENAME && step->record.op != RIO_OP_REMOVE)
		return 0;
	if (bind_node(replay, entry->dir) || entry_look_up(replay, entry, &handle, &st))
		return -1;
	if (step->record.op == RIO_OP_REMOVE)
		*took = !handle.handle_size;
	else
		*took = handle.handle_size && st.st_ino == le64toh(replay->marker.replay_witness);
	return 0;
}

int rebind(struct replay *replay)
{
	struct plan *plan = &replay->plan;
	bool ahead = false;

	if (!replay->done)
		return 0;
	plan_simulate(plan, replay->done);
	if (replay->done < plan->step_count &&
	    step_took_effect(replay, &plan->steps[replay->done], &ahead))
		return -1;
	if (ahead)
		plan_simulate(plan, replay->done + 1);
	for (size_t i = 0; i < plan->node_count; i++)
		if (bind_node(replay, plan->nodes[i]))
			return -1;
	plan_simulate(plan, plan->step_count);
	return 0;
}
