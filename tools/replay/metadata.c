// SPDX-License-Identifier: GPL-2.0
#include "tools/plan/fold.h"
#include "tools/replay/metadata.h"

static int set_attributes(const struct replay *replay, const struct node *node)
{
	struct attributes wanted = fold_attributes(node);
	struct stat st;
	scoped_fd fd = open_node(&replay->survey, node, &st);
	int result = fd < 0 ? -1 : attributes_apply(fd, &wanted);

	free(wanted.xattrs);
	return result;
}

/* In the order of the log, in which each change of owner was within the quotas. */
int restore_attributes(struct replay *replay)
{
	const struct plan *plan = &replay->survey.plan;

	for (size_t i = 0; i < plan->step_count; i++) {
		const struct step *step = &plan->steps[i];
		struct node *node = step->whiteout ?: step->object;

		if (!node->attributes_differ || !is_restorable(node) ||
		    last_attribute_change(node) != step)
			continue;
		if (replay_keep_going(replay, 1))
			return -1;
		if (set_attributes(replay, node) && node_failed(replay, node, "set the attributes of"))
			return -1;
	}
	return 0;
}

/* Whether the directory's mtime is that of a call which reached the disk, but not the log. */
static bool has_later_time(const struct survey *survey, const struct node *node,
			   const struct stat *st)
{
	if (compare_times(st->st_mtim, node->times[1]) < 0)
		return false;
	if (st->st_mtime > survey->plan.source->crash_time ||
	    activity_covers(&survey->activity, st->st_mtime))
		return false;
	/* Only a call that sets the time can move it backwards. */
	return node->timed_by->record.op != RIO_OP_SETATTR || marker_proves(survey, node->timed_by);
}

static int set_logged_times(const struct survey *survey, const struct node *node)
{
	struct timespec times[2] = { node->times[0], node->times[1] };
	struct stat st;
	scoped_fd fd = open_node(survey, node, &st);

	if (fd < 0)
		return -1;
	if (node->changed_by_others && !node->is_overruled &&
	    !activity_covers(&survey->activity, st.st_mtime))
		return 0;
	if (same_time(st.st_atim, times[0]))
		times[0].tv_nsec = UTIME_OMIT;
	if (same_time(st.st_mtim, times[1]) ||
	    (S_ISDIR(st.st_mode) && has_later_time(survey, node, &st)))
		times[1].tv_nsec = UTIME_OMIT;
	return times[0].tv_nsec == UTIME_OMIT && times[1].tv_nsec == UTIME_OMIT ? 0 :
	       set_times(fd, times);
}

int restore_times(struct replay *replay)
{
	for_each_node(node, &replay->survey.plan.graph) {
		if (!node->timed_by || node->file || !is_restorable(node))
			continue;
		if (replay_keep_going(replay, 0))
			return -1;
		if (set_logged_times(&replay->survey, node) &&
		    node_failed(replay, node, "set the times of"))
			return -1;
	}
	return 0;
}
