// SPDX-License-Identifier: GPL-2.0
#include "tools/replay/replay.h"

int replay_prepare(struct replay *replay, const struct dump *dump, const struct lower *lower,
		   const struct rio_marker *marker)
{
	uint64_t seq = le64toh(marker->seq), base = MAX(seq, dump->durable_seq);

	*replay = (struct replay){ .lower = lower, .marker = *marker };
	if (marker->replay_base)
		base = (le64toh(marker->replay_base) & ~RIO_REPLAY_TRUSTS_RAM) - 1;
	else
		seq = base;
	if (seq < base || seq > INT64_MAX)
		return fail("the marker of %s does not fit the dump", lower->name);
	if (plan_build(&replay->plan, dump, base))
		return -1;
	/* Records that an earlier attempt could read have decayed since. */
	if (seq - base > replay->plan.step_count)
		return fail("the dump has lost records that were already replayed into %s; attach another mirror, or extract the dump and discard it",
			    lower->name);
	replay->done = seq - base;
	replay->marker.seq = htole64(seq);
	replay->marker.replay_base = htole64(base + 1);
	if (plan_takes_on_trust(&replay->plan))
		replay->marker.replay_base |= htole64(RIO_REPLAY_TRUSTS_RAM);
	return spells_read(&replay->spells, lower, marker) ?: survey(replay);
}

void replay_free(struct replay *replay)
{
	plan_free(&replay->plan);
}

int replay_keep_going(struct replay *replay, uint64_t work)
{
	replay->work_done += work;
	progress_show("Restoring", replay->work_done, replay->work);
	return replay->is_running ? spells_extend(&replay->spells, replay->lower) : 0;
}

/* Also leaves what rebind() needs to tell whether the next step, if a rename, was made. */
static int advance_marker(struct replay *replay, size_t done)
{
	const struct plan *plan = &replay->plan;
	const struct step *next = done < plan->step_count ? &plan->steps[done] : NULL;
	bool renames = next && next->record.op == RIO_OP_RENAME && node_exists(next->object);

	replay->done = done;
	replay->marker.seq = htole64(plan->base + done);
	replay->marker.replay_witness = htole64(renames ? next->object->inode : 0);
	return marker_write(replay->lower, &replay->marker, plan->step_count);
}

static int skip(struct replay *replay, struct node *node)
{
	node_conflict(replay, node, "is not as the dump expects");
	replay->skipped++;
	return replay->salvage ? 0 : -1;
}

static int run_step(struct replay *replay, const struct step *step)
{
	int result = in_conflict(&step->object->group) ? CONFLICT :
		     original_set_aside(replay, step) ?: apply_step(replay, step);

	replay->steps_applied += !result;
	return result == CONFLICT ? skip(replay, step->object) : result;
}

static int run_file(struct replay *replay, const struct file *file)
{
	int result = in_conflict(&file->node->group) ? CONFLICT : restore_file(replay, file);

	return result == CONFLICT ? skip(replay, file->node) : result;
}

static int run_all(struct replay *replay)
{
	const struct plan *plan = &replay->plan;

	if (advance_marker(replay, replay->done))
		return -1;
	for (size_t i = replay->done; i < plan->step_count; i++)
		if (replay_keep_going(replay, 1) || run_step(replay, &plan->steps[i]) ||
		    advance_marker(replay, i + 1))
			return -1;
	for (size_t i = 0; i < plan->file_count; i++)
		if (replay_keep_going(replay, 1) || run_file(replay, &plan->files[i]))
			return -1;
	return originals_put_back(replay);
}

static int sync_lower(const struct lower *lower)
{
	return syncfs(lower->root) ? fail_errno("cannot sync %s", lower->name) : 0;
}

/*
 * XFS flushes the disk's cache only if its log has something to force, hence a
 * change between two syncs. The last write fails on a file system that has gone
 * read-only, where syncfs() does not.
 */
static int commit(struct replay *replay)
{
	const struct lower *lower = replay->lower;
	struct rio_marker changed = replay->marker;

	changed.replay_witness = ~changed.replay_witness;
	return sync_lower(lower) ?: spells_extend(&replay->spells, lower) ?:
	       marker_write(lower, &changed, false) ?: sync_lower(lower) ?:
	       spells_extend(&replay->spells, lower) ?: marker_write(lower, &replay->marker, false);
}

int replay_run(struct replay *replay)
{
	const struct plan *plan = &replay->plan;
	int result;

	replay->work = plan->step_count - replay->done + plan->file_count + plan->dump->page_count;
	replay->spells.vital = replay->conflicts;
	if (check_space(replay) ||
	    spells_begin(&replay->spells, replay->lower, replay->has_new_conflict))
		return -1;
	replay->is_running = true;
	result = run_all(replay) ?: commit(replay);
	replay->is_running = false;
	progress_end();
	if (result)
		spells_end(&replay->spells, replay->lower);
	return result;
}
