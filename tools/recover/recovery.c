// SPDX-License-Identifier: GPL-2.0
#include "tools/lower/marker.h"
#include "tools/recover/recovery.h"
#include "tools/replay/replay.h"
#include "tools/reserve/cohort.h"
#include "tools/survey/survey.h"

static void explain_awaited(const struct lower *lower, const struct rio_marker *marker)
{
	warnx("%s was not unmounted cleanly, and its last changes may be in reserve UUID=%s",
	      lower->name, uuid_text(marker->uuid).s);
	warnx("if that is gone for good, 'rioctl recover --forget %s' goes on without them",
	      lower->name);
}

void recovery_explain_missing(const struct lower *lower)
{
	struct rio_marker marker;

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

static bool began_on_trust(const struct rio_marker *marker)
{
	return marker_has_flag(marker, RIO_REPLAY_TRUSTS_RAM);
}

int recovery_match(struct reserve *reserve, const struct lower *lower, struct rio_marker *marker)
{
	int marked = marker_read(lower, marker);
	struct mirror *awaited = NULL;
	uint64_t epoch;

	if (marked < 0 || (marked && marker_check_idle(lower, marker)))
		return -1;
	if (marked) {
		if (memcmp(marker->uuid, reserve->leader->header.uuid, UUID_SIZE)) {
			warnx("%s is reserve %s, not the one of %s", reserve->leader->device.path,
			      uuid_text(reserve->leader->header.uuid).s, lower->name);
			explain_awaited(lower, marker);
			return -1;
		}
		epoch = le64toh(marker->epoch);
		awaited = reserve_latest(reserve, &epoch);
		if (!awaited && !no_mirror_went_on(reserve, epoch)) {
			warnx("%s is a stale mirror; attach the one that was in use last",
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

static int accept_power_cut(struct reserve *reserve, const struct lower *lower,
			    enum recovery_mode mode)
{
	const struct rio_header *header = &reserve->leader->header;
	int64_t safe_time = le64toh(header->alive_time ?: header->mount_time);

	if (!(mode & RECOVER_SALVAGE) && !reserve_has_cohort(reserve))
		return fail("%s holds no dump, but a mirror that is missing may; attach it, or go on without it with 'rioctl recover --salvage %s %s'",
			    reserve->leader->device.path, reserve->leader->device.path, lower->name);
	warnx("warning: %s went down without a dump, as in a power cut: changes since the last checkpoint may be gone; those made before %s are safe",
	      lower->name, time_text(safe_time).s);
	reserve->report = (struct report){ .outcome = REPORT_NO_DUMP, .safe_time = safe_time };
	return 0;
}

static int refuse(const struct reserve *reserve, const struct lower *lower, const char *why)
{
	warnx("%s; the dump is kept, and 'rioctl inspect %s' names its files", why,
	      reserve->leader->device.path);
	return fail("to go on, run 'rioctl recover %s %s' with --extract=DIR (copy the files out), --salvage (restore the rest) or --discard",
		    reserve->leader->device.path, lower->name);
}

static void summarise(const struct replay *replay)
{
	const struct dump *dump = replay->survey.plan.dump;

	printf("%s: restored %s in %" PRIu64 " file%s and %" PRIu64 " other change%s to %s, saved at the %s of %s",
	       program_invocation_short_name, size_text(replay->bytes_restored).s,
	       replay->files_restored, PLURAL(replay->files_restored),
	       replay->steps_applied, PLURAL(replay->steps_applied),
	       replay->survey.lower->name, dump_cause(dump), time_text(dump->time).s);
	if (replay->skipped)
		printf("; left out %" PRIu64 " in conflict", replay->skipped);
	if (replay->failures)
		printf("; left out %" PRIu64 " that failed", replay->failures);
	if (plan_takes_on_trust(&replay->survey.plan))
		printf("; ignored %" PRIu64 " checksum%s", replay->survey.plan.mismatches,
		       PLURAL(replay->survey.plan.mismatches));
	puts(survey_found_damage(&replay->survey) ? "; left out what was damaged" : "");
	fflush(stdout);
}

static struct report report_of(const struct replay *replay)
{
	struct report report = {
		.outcome = REPORT_REPLAYED,
		.safe_time = replay->survey.plan.dump->time,
		.bytes = replay->bytes_restored,
		.files = replay->files_restored,
		.changes = replay->steps_applied,
	};

	snprintf(report.cause, sizeof(report.cause), "%s", dump_cause(replay->survey.plan.dump));
	return report;
}

static int refuse_damage(const struct reserve *reserve, const struct replay *replay)
{
	const struct plan *plan = &replay->survey.plan;

	refuse(reserve, replay->survey.lower,
	       plan->dump->committed ? "the dump is damaged" : "the dump is incomplete");
	plan_suggest_trust(plan);
	return -1;
}

static int refuse_conflicts(const struct reserve *reserve, const struct survey *survey)
{
	refuse(reserve, survey->lower, "files were changed without Rio since the crash");
	if (survey->dump_wins)
		return fail("--overwrite cannot settle these conflicts; add --salvage to give up just them");
	return fail("or use --overwrite: the dump wins, and what it overwrites is kept as NAME.~N~");
}

static int refuse_failures(const struct reserve *reserve, const struct lower *lower)
{
	warnx("all else is restored, so older files that these replace are gone: remove the cause and try again, or extract them before you salvage");
	return refuse(reserve, lower, "the files above are missing or incomplete");
}

static int replay_or_refuse(struct reserve *reserve, struct replay *replay, bool salvage)
{
	const struct survey *survey = &replay->survey;
	const struct lower *lower = survey->lower;

	/* That salvage may have kept old files where this replay would put the new ones. */
	if (plan_takes_on_trust(&survey->plan) && survey->marker.replay_base &&
	    !began_on_trust(&survey->marker))
		return fail("a --salvage of %s has begun, so --trust-ram now works only with --extract; do that, and then finish the --salvage",
			    lower->name);
	if (!salvage && survey_found_damage(survey))
		return refuse_damage(reserve, replay);
	if (!salvage && survey->conflicts)
		return refuse_conflicts(reserve, survey);
	if (replay_run(replay))
		return fail("the dump is kept; free some space on %s or repair it, and try again",
			    lower->name);
	if (!salvage && replay->failures)
		return refuse_failures(reserve, lower);
	summarise(replay);
	reserve->report = report_of(replay);
	return 0;
}

static int replay_dump(struct reserve *reserve, const struct lower *lower,
		       const struct rio_marker *marker, enum recovery_mode mode)
{
	struct replay replay = {};
	struct dump dump;
	int result;

	if (lower_is_read_only(lower))
		return fail("%s is read-only and needs recovery; the dump is kept: make it writable and try again",
			    lower->name);
	if (mode == RECOVER_DISCARD)
		return 0;
	dump_load(&dump, reserve);
	if (dump.found) {
		if (survey_lower(&replay.survey, &dump, lower, marker, mode & RECOVER_OVERWRITE))
			result = refuse(reserve, lower, "replay cannot start");
		else
			result = replay_or_refuse(reserve, &replay, mode & RECOVER_SALVAGE);
		survey_free(&replay.survey);
	} else {
		result = accept_power_cut(reserve, lower, mode);
	}
	dump_free(&dump);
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
	struct rio_marker marker;
	int awaited = recovery_match(reserve, lower, &marker);

	if (awaited < 0)
		return -1;
	if (header_is_mounted(&reserve->leader->header) && replay_dump(reserve, lower, &marker, mode))
		return -1;
	if (awaited && needs_retiring(reserve) && reserve_retire(reserve))
		return -1;
	if (marker_read(lower, &marker) && replay_clean_up(lower))
		return -1;
	/* Without the marker, the latest mirror leads again. */
	reserve->leader = reserve_latest(reserve, NULL);
	if (header_is_mounted(&reserve->leader->header))
		return belongs_elsewhere(reserve, lower);
	return reserve_heal(reserve);
}
