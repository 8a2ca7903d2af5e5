// SPDX-License-Identifier: GPL-2.0
#include "tools/lower/marker.h"
#include "tools/survey/older_replay.h"

bool older_replay_has_begun(const struct survey *survey)
{
	return survey->marker.core.replay_base && !marker_has_flag(&survey->marker, RIO_REPLAY_CONVERGES);
}

struct node *older_replay_node(const struct survey *survey, const struct dir_entry *entry,
			       const struct stat *st)
{
	const struct plan *plan = &survey->plan;
	uint64_t done = le64toh(survey->marker.core.seq), next = done - plan->base;
	struct node *before = entry_holder_after(entry, done);
	struct node *after = entry_holder_after(entry, done + 1);
	struct node *node = before ?: after;

	/* The next step renames one of the two, and the witness is that one's inode number. */
	if (before && after && before != after && next < plan->step_count) {
		bool is_renamed = st->st_ino == le64toh(survey->marker.core.replay_witness);

		node = is_renamed == (before == plan->steps[next].object) ? before : after;
	}
	return node && node->birth && node->birth->record.seq > survey->marked_seq ? node : NULL;
}
