// SPDX-License-Identifier: GPL-2.0
#include "tools/lower/marker.h"
#include "tools/recover/choice.h"
#include "tools/recover/outcome.h"
#include "tools/recover/recovery.h"
#include "tools/replay/replay.h"
#include "tools/reserve/cohort.h"
#include "tools/survey/survey.h"

static void explain_awaited(const struct lower *lower, const struct marker *marker)
{
	warnx("%s was not unmounted cleanly, and its last changes may be in reserve UUID=%s",
	      lower->name, uuid_text(marker->core.uuid).s);
	warnx("if that is gone for good, 'rioctl recover --forget %s' goes on without them",
	      lower->name);
}

void recovery_explain_missing(const struct lower *lower)
{
	struct marker marker;

	if (marker_read(lower, &marker) > 0 && !marker_check_idle(lower, &marker))
		explain_awaited(lower, &marker);
}

static int belongs_elsewhere(const struct reserve *reserve, const struct lower *lower)
{
	const struct mirror *leader = reserve->leader;

	warnx("%s was left in use by another file system or directory, mounted as %s on %s, not by %s",
	      leader->device.path, escaped(leader->header.lower_path).s,
	      time_text(le64toh(leader->header.mount_time)).s, lower->name);
	if (!reserve_has_all_members(reserve))
		warnx("or it is a stale mirror: attach the others");
	return fail("name the right reserve with reserve=UUID=, or give up what this one holds with 'rioctl recover --discard %s'",
		    leader->device.path);
}

/* A mount commits its marker first. If it got no further, no mirror has its epoch. */
static bool no_mirror_went_on(const struct reserve *reserve, uint64_t epoch)
{
	return reserve_has_all_members(reserve) ||
	       (epoch == le64toh(reserve->leader->header.epoch) + 1 && reserve_has_cohort(reserve));
}

static bool is_stale(struct reserve *reserve, const struct marker *marker,
		     const struct mirror *awaited)
{
	if (!awaited)
		return !no_mirror_went_on(reserve, le64toh(marker->core.epoch));
	/* The last mirror to fail is behind the stamp, but safe sync still tries it. */
	if (!marker_voids_ring(marker))
		reserve->stamped_generation = le32toh(marker->stamp.generation);
	return reserve_has_outgrown(reserve, awaited);
}

static bool began_on_trust(const struct marker *marker)
{
	return marker_has_flag(marker, RIO_REPLAY_TRUSTS_RAM);
}

int recovery_match(struct reserve *reserve, const struct lower *lower, struct marker *marker)
{
	int marked = marker_read(lower, marker);
	struct mirror *awaited = NULL;
	uint64_t epoch;

	if (marked < 0 || (marked && marker_check_idle(lower, marker)))
		return -1;
	if (marked) {
		if (memcmp(marker->core.uuid, reserve->leader->header.uuid, UUID_SIZE)) {
			warnx("%s is reserve %s, not the one of %s", reserve->leader->device.path,
			      uuid_text(reserve->leader->header.uuid).s, lower->name);
			explain_awaited(lower, marker);
			return -1;
		}
		epoch = le64toh(marker->core.epoch);
		awaited = reserve_latest(reserve, &epoch);
		if (is_stale(reserve, marker, awaited)) {
			warnx("%s is a stale mirror, or an older copy of one; attach the one that was in use last",
			      reserve->leader->device.path);
			explain_awaited(lower, marker);
			return -1;
		}
	}
	reserve->leader = awaited ?: reserve->leader;
	reserve->trust_ram |= awaited && began_on_trust(marker);
	if (header_is_mounted(&reserve->leader->header) &&
	    (!awaited || !lower_has_root(lower, &reserve->leader->header.lower_root)))
		return belongs_elsewhere(reserve, lower);
	return !!awaited;
}

static int refuse(const struct reserve *reserve, const struct survey *survey, const char *why)
{
	const struct source *source = survey->plan.source;
	const char *path = reserve->leader->device.path;
	bool needs_option = !source->uses_dump && (source->dump.found || !reserve_has_cohort(reserve));

	warnx("%s; the %s is kept, and 'rioctl inspect %s' names its files", why,
	      source_name(source), path);
	return fail("to go on, run 'rioctl recover%s %s %s' with --extract=DIR (copy the files out), --salvage (restore the rest) or --discard%s",
		    needs_option ? " --from-ring" : "", path, survey->lower->name,
		    header_has_ring(&reserve->leader->header) ?
		    " (lose all since the last checkpoint, even what was fsynced)" : "");
}

static int refuse_damage(const struct reserve *reserve, const struct survey *survey)
{
	const struct plan *plan = &survey->plan;

	if (!plan->source->uses_dump)
		return refuse(reserve, survey, survey->may_lack_records ?
			      "the lower directory lacks files that it had committed, as if it had been restored from a snapshot" :
			      "some files appear twice in the ring");
	refuse(reserve, survey,
	       plan->dump->committed ? "the dump is damaged" : "the dump is incomplete");
	offer_ring(reserve, &survey->marker);
	plan_suggest_trust(plan);
	return -1;
}

static int refuse_conflicts(const struct reserve *reserve, const struct survey *survey)
{
	refuse(reserve, survey, "files were changed without Rio since the crash");
	if (survey->dump_wins)
		return fail("--overwrite cannot settle these conflicts; add --salvage to give up just them");
	return fail("or use --overwrite: the %s wins, and what it overwrites is kept as NAME.~N~",
		    source_name(survey->plan.source));
}

static int refuse_failures(const struct reserve *reserve, const struct survey *survey)
{
	warnx("all else is restored, so older files that these replace are gone: remove the cause and try again, or extract them before you salvage");
	return refuse(reserve, survey, "the files above are missing or incomplete");
}

static int replay_or_refuse(const struct reserve *reserve, struct replay *replay, bool salvage)
{
	const struct survey *survey = &replay->survey;
	const struct lower *lower = survey->lower;

	/* That salvage may have kept old files where this replay would put the new ones. */
	if (plan_takes_on_trust(&survey->plan) && survey->marker.core.replay_base &&
	    !began_on_trust(&survey->marker))
		return fail("a --salvage of %s has begun, so --trust-ram now works only with --extract; do that, and then finish the --salvage",
			    lower->name);
	if (!salvage && survey_found_damage(survey))
		return refuse_damage(reserve, survey);
	if (!salvage && survey->conflicts)
		return refuse_conflicts(reserve, survey);
	if (replay_run(replay))
		return fail("the %s is kept; free some space on %s or repair it, and try again",
			    source_name(survey->plan.source), lower->name);
	if (!salvage && replay->failures)
		return refuse_failures(reserve, survey);
	return 0;
}

static int replay_source(struct reserve *reserve, const struct source *source,
			 const struct lower *lower, const struct marker *marker,
			 enum recovery_mode mode)
{
	struct replay replay = {};
	int result;

	if (survey_lower(&replay.survey, source, lower, marker, mode & RECOVER_OVERWRITE))
		result = refuse(reserve, &replay.survey, "replay cannot start");
	else
		result = replay_or_refuse(reserve, &replay, mode & RECOVER_SALVAGE);
	if (!result) {
		reserve->report = announce_replay(&replay);
		result = replay_mark_finished(&replay);
	}
	survey_free(&replay.survey);
	return result;
}

static int restore(struct reserve *reserve, const struct lower *lower, const struct marker *marker,
		   enum recovery_mode mode)
{
	struct source source;
	int result;

	if (lower_is_read_only(lower))
		return fail("%s is read-only and needs recovery; any dump is kept: make it writable and try again",
			    lower->name);
	if (mode == RECOVER_DISCARD)
		return 0;
	if (marker_has_flag(marker, RIO_REPLAY_FINISHED)) {
		announce_earlier_replay(lower, marker);
		return 0;
	}
	result = choose_source(&source, reserve, lower, marker, mode);
	if (!result && (source.uses_dump || source.ring.files.count))
		result = replay_source(reserve, &source, lower, marker, mode);
	else if (!result)
		reserve->report = announce_no_replay(&source, &reserve->leader->header, lower, marker);
	source_free(&source);
	return result;
}

/* Whether a crash in the middle of an update left a copy that still says "mounted". */
static bool needs_retiring(const struct reserve *reserve)
{
	for_each_mirror(mirror, reserve)
		if (reserve_is_current(reserve, mirror) &&
		    (header_is_mounted(&mirror->header) || mirror->twin_differs))
			return true;
	return false;
}

int recover(struct reserve *reserve, const struct lower *lower, enum recovery_mode mode)
{
	struct marker marker;
	int awaited = recovery_match(reserve, lower, &marker);

	if (awaited < 0)
		return -1;
	if (header_is_mounted(&reserve->leader->header) && restore(reserve, lower, &marker, mode))
		return -1;
	if (awaited && needs_retiring(reserve) && reserve_retire(reserve))
		return -1;
	if (marker_read(lower, &marker) && replay_clean_up(lower))
		return -1;
	/* Without the marker, the latest mirror leads again. */
	reserve->stamped_generation = 0;
	reserve->leader = reserve_latest(reserve, NULL);
	if (header_is_mounted(&reserve->leader->header))
		return belongs_elsewhere(reserve, lower);
	return reserve_heal(reserve);
}
