// SPDX-License-Identifier: GPL-2.0
#include "tools/plan/paths.h"
#include "tools/recover/outcome.h"
#include "tools/survey/survey.h"

/* Scripts look for the words "went down without a dump". */
static void warn_of_loss(const struct source *source, const struct lower *lower, const char *kept,
			 int64_t time, const char *rest)
{
	warnx("warning: %s went down without a dump%s, as in a power cut%s: %s %s%s", lower->name,
	      source->dump.found ? " that could be used" : "",
	      source->ring.chain.is_damaged ? ", and its ring is damaged" : "", kept,
	      time_text(time).s, rest);
}

static void name_mended_files(const struct plan *plan)
{
	for (size_t i = 0; i < plan->file_count; i++) {
		struct node *node = plan->files[i].node;
		scoped_string path = NULL;

		if (!plan->files[i].is_mended || !is_restorable(node))
			continue;
		path = node_path(node);
		warnx("%s has the ring's data of %s in place of what the dump lacks", escaped(path).s,
		      time_text(plan->source->ring.time).s);
	}
}

static void summarise(const struct replay *replay)
{
	const struct survey *survey = &replay->survey;
	const struct plan *plan = &survey->plan;

	printf("%s: restored %s in %" PRIu64 " file%s", program_invocation_short_name,
	       size_text(replay->bytes_restored).s, replay->files_restored,
	       PLURAL(replay->files_restored));
	if (plan->source->uses_dump)
		printf(" and %" PRIu64 " other change%s to %s, saved at the %s of %s",
		       replay->steps_applied, PLURAL(replay->steps_applied), survey->lower->name,
		       dump_cause(plan->dump), time_text(plan->dump->time).s);
	else
		printf(" to %s, from the ring as of %s", survey->lower->name,
		       time_text(plan->source->ring.time).s);
	if (survey->removed_files)
		printf("; %zu more had been removed", survey->removed_files);
	if (replay->skipped)
		printf("; left out %" PRIu64 " in conflict", replay->skipped);
	if (replay->failures)
		printf("; left out %" PRIu64 " that failed", replay->failures);
	if (plan_takes_on_trust(plan))
		printf("; ignored %" PRIu64 " checksum%s", plan->mismatches, PLURAL(plan->mismatches));
	puts(survey_found_damage(survey) ? "; left out what was damaged" : "");
	fflush(stdout);
}

struct report announce_replay(const struct replay *replay)
{
	const struct source *source = replay->survey.plan.source;
	struct report report = {
		.outcome = source->uses_dump ? REPORT_REPLAYED : REPORT_NO_DUMP,
		.safe_time = source->uses_dump ? source->dump.time : source->ring.time,
		.bytes = replay->bytes_restored,
		.files = replay->files_restored,
		.changes = replay->steps_applied,
	};

	name_mended_files(&replay->survey.plan);
	summarise(replay);
	if (source->uses_dump)
		snprintf(report.cause, sizeof(report.cause), "%s", dump_cause(&source->dump));
	else
		warn_of_loss(source, replay->survey.lower, "the contents of files are restored up to",
			     report.safe_time,
			     ", and later changes may be gone; names and attributes may be a little newer");
	return report;
}

void announce_earlier_replay(const struct lower *lower, const struct marker *marker)
{
	printf("%s: an earlier attempt had restored %s\n", program_invocation_short_name, lower->name);
	fflush(stdout);
	if (marker_has_flag(marker, RIO_REPLAY_SKIPS_DUMP))
		warnx("warning: %s went down without a dump, as in a power cut: changes after the last commit of the ring may be gone",
		      lower->name);
}

struct report announce_no_replay(const struct source *source, const struct rio_header *header,
				 const struct lower *lower, const struct marker *marker)
{
	int64_t time = source->uses_ring ? source->ring.time : header_checkpoint_time(header);

	if (source->uses_ring)
		warn_of_loss(source, lower, "everything is there up to", time,
			     ", and later changes may be gone");
	else
		warn_of_loss(source, lower,
			     "changes since the last checkpoint may be gone; those made before", time,
			     " are safe");
	if (marker_voids_ring(marker))
		warnx("the ring is not replayed: the reserve had failed, and Rio had gone on by writing every change through to %s",
		      lower->name);
	else if (marker->is_stamped && marker->core.replay_base && !source->uses_ring)
		warnx("the ring is not replayed: it is older than the dump whose replay had begun, and which may be only partly restored");
	return (struct report){ .outcome = REPORT_NO_DUMP, .safe_time = time };
}
