// SPDX-License-Identifier: GPL-2.0
#include "tools/lower/marker.h"
#include "tools/replay/data.h"
#include "tools/replay/make.h"
#include "tools/replay/metadata.h"
#include "tools/replay/names.h"
#include "tools/replay/overwrite.h"
#include "tools/replay/replay.h"
#include "tools/replay/space.h"
#include "tools/survey/conflict.h"
#include "tools/survey/older_replay.h"
#include "tools/survey/originals.h"

/*
 * Records that a replay has begun, from which source, and what the survey has recognised. That
 * must be durable before anything else is changed, since btrfs may commit any single change by
 * itself.
 */
static int mark_as_begun(struct replay *replay)
{
	struct survey *survey = &replay->survey;
	struct marker *marker = &survey->marker;
	const struct source *source = survey->plan.source;
	uint64_t base = survey->marked_seq + 1;

	if (older_replay_has_begun(survey)) {
		if (record_births(replay, true))
			return -1;
		marker->core.replay_witness = 0;
	}
	if (plan_takes_on_trust(&survey->plan))
		base |= RIO_REPLAY_TRUSTS_RAM;
	if (marker_has_flag(marker, RIO_REPLAY_USES_RING))
		base |= RIO_REPLAY_USES_RING;
	marker->core.replay_base = htole64(base);
	marker_note_source(marker, source->uses_dump,
			   source->uses_ring ? &source->ring.chain.end : NULL);
	if (marker_write(survey->lower, marker, survey->plan.step_count || marker->is_stamped) ||
	    birth_list_mend_time(survey->lower, marker) || replay_commit(replay))
		return -1;
	return record_births(replay, false);
}

static int overwrite_conflicts(struct replay *replay)
{
	return replay->survey.overruled ? keep_overruled(replay) : 0;
}

/* Everything that frees space comes first, and is committed so that the space can be used. */
static int (*const phases[])(struct replay *replay) = {
	mark_as_begun,
	overwrite_conflicts,
	detach_wrong_holders,
	free_dropped_blocks,
	replay_commit,
	make_missing_nodes,
	attach_wanted_holders,
	restore_attributes,
	restore_data,
	restore_times,
	replay_commit,
};

static void count_work(struct replay *replay)
{
	const struct plan *plan = &replay->survey.plan;

	replay->work = plan->file_count + source_page_count(plan->source);
	for_each_node(node, &plan->graph)
		replay->work += node->missing + (node->attributes_differ || is_to_be_made(node));
	for (size_t i = 0; i < plan->step_count; i++)
		replay->steps_applied += !in_conflict(&plan->steps[i].object->group);
	replay->skipped = plan->step_count - replay->steps_applied;
	for (size_t i = 0; i < plan->file_count; i++)
		replay->skipped += in_conflict(&plan->files[i].node->group);
}

int replay_run(struct replay *replay)
{
	struct survey *survey = &replay->survey;
	int result = 0;

	count_work(replay);
	survey->activity.must_be_exact = survey->conflicts || survey->overruled;
	if (check_space(survey) || activity_begin(&survey->activity, survey->lower,
						  survey->has_new_conflict, survey->first_mount_stamp))
		return -1;
	replay->is_running = true;
	for (size_t i = 0; i < ARRAY_SIZE(phases) && !result; i++)
		result = phases[i](replay);
	replay->is_running = false;
	progress_end();
	if (!result)
		originals_report(survey);
	if (result || replay->failures)
		activity_end(&survey->activity, survey->lower);
	return result;
}

int replay_mark_finished(struct replay *replay)
{
	struct survey *survey = &replay->survey;

	if (!survey->marker.is_stamped)
		return 0;
	survey->marker.core.replay_base |= htole64(RIO_REPLAY_FINISHED);
	return marker_write(survey->lower, &survey->marker, false) ?:
	       marker_commit(survey->lower, &survey->marker);
}

int replay_clean_up(const struct lower *lower)
{
	struct marker marker;

	/* A damaged marker is removed too, but leads to no birth list. */
	if (marker_peek(lower, &marker) > 0 && marker.core.replay_base &&
	    birth_list_remove(lower, &marker))
		return -1;
	return marker_remove(lower);
}
