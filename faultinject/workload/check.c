// SPDX-License-Identifier: GPL-2.0
/* The verdict: is the tree what some outcome of the steps in flight would leave? */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/param.h>

#include "commands.h"
#include "compare.h"
#include "scan.h"
#include "trace.h"

/*
 * How far a step in flight may have got. Before the kernel changes a file's contents,
 * it drops the file's capabilities and then its set-ID bits ("disarms" it), each in a
 * call of its own, so a crash can come between them. EDGE_ZEROED is allowed only with
 * --on-disk: there a truncate zeroes the rest of the last block before it commits the size.
 */
enum progress { ABSENT, CAPABILITIES_DROPPED, DISARMED, EDGE_ZEROED, DONE, NR_PROGRESSES };

struct search {
	const struct planner *planner;
	const struct model *found;
	struct model *candidate;
	enum progress progress[MAX_WORKERS];
	bool on_disk;		/* the steps may be torn as a disk's file system tears them */
	bool early_holes;
};

static bool is_distinct(const struct search *search, const struct step *step,
			enum progress progress)
{
	const struct object *object = &search->planner->model->object[step->object];

	if (progress == ABSENT)
		return true;
	if (!step->op)
		return false;
	if (progress == DONE)
		return step->op->apply;
	if (progress == EDGE_ZEROED)
		return search->on_disk && step->op->flags & OP_CUTS && step->offset < object->size;
	if (!(step->op->flags & OP_DISARMS))
		return false;
	if (progress == CAPABILITIES_DROPPED)
		return object->xattr[XATTR_CAPABILITY].present;
	return object->mode & (S_ISUID | S_ISGID);
}

/* Counts through the combinations like an odometer; returns false after the last. */
static bool next_outcome(struct search *search)
{
	const struct planner *planner = search->planner;

	for (unsigned int i = 0; i < planner->settings.workers; i++) {
		while (++search->progress[i] < NR_PROGRESSES)
			if (is_distinct(search, &planner->in_flight[i], search->progress[i]))
				return true;
		search->progress[i] = ABSENT;
	}
	return false;
}

static void advance(struct search *search, const struct step *step, enum progress progress)
{
	struct model *model = search->candidate;
	struct object *object = &model->object[step->object];

	if (step->op->flags & OP_STAMPS)
		object->mtime = ANY_TIME;
	if (search->early_holes && step->op->flags & OP_ZEROES)
		object->early_hole = step_hole(step);
	if (progress == CAPABILITIES_DROPPED)
		object_drop_capabilities(object);
	if (progress == DISARMED || progress == EDGE_ZEROED)
		step_disarm(model, step);
	if (progress == EDGE_ZEROED) {
		memset(model->data[step->object] + step->offset, 0,
		       MIN(roundup(step->offset, PAGE), object->size) - step->offset);
		/* A power cut can tear the write of that block like any other. */
		object->torn = true;
	}
	if (progress == DONE) {
		step_apply(model, step, ANY_TIME);
		object->torn = step->op->flags & OP_TEARS;
		object->grows_first = search->on_disk;
	}
}

static unsigned int try_outcome(struct search *search, bool report)
{
	const struct planner *planner = search->planner;

	model_copy(search->candidate, planner->model);
	for (unsigned int i = 0; i < planner->settings.workers; i++)
		if (planner->in_flight[i].op)
			advance(search, &planner->in_flight[i], search->progress[i]);
	return compare_trees(search->candidate, planner->model, search->found, report);
}

/* Leaves @search at the outcome nearest to the tree, and returns how far that is. */
static unsigned int find_nearest(struct search *search)
{
	struct search trial = *search;
	unsigned int least = UINT_MAX;

	do {
		unsigned int differences = try_outcome(&trial, false);

		if (differences < least) {
			least = differences;
			*search = trial;
		}
	} while (least && next_outcome(&trial));
	return least;
}

static void print_in_flight(const struct search *search)
{
	static const char *const words[] = { "absent", "begun", "begun", "begun", "there" };

	for (unsigned int i = 0; i < search->planner->settings.workers; i++) {
		const struct step *step = &search->planner->in_flight[i];

		if (step->op)
			printf("in flight, %s: %s\n", words[search->progress[i]],
			       step_describe(step));
	}
}

enum status command_check(const struct arguments *arguments)
{
	struct model *model = model_new(), *found = model_new();
	struct planner planner;
	struct search search = {
		.planner = &planner,
		.found = found,
		.candidate = model_new(),
		.on_disk = arguments->on_disk,
		.early_holes = arguments->early_holes,
	};
	unsigned int faults = 0;

	model_load(model, arguments->start);
	if (!trace_replay(arguments->trace, &planner, model, arguments->verbose)) {
		puts("live: a step failed or read wrong data while the workload ran");
		faults++;
	}
	faults += scan_tree(found, arguments->tree);
	if (find_nearest(&search))
		faults += try_outcome(&search, true);
	print_in_flight(&search);
	printf("%s: %u differences after %" PRIu64 " steps of seed %" PRIu64 "\n",
	       faults ? "corrupt" : "intact", faults, planner.finished, planner.settings.seed);
	return faults ? STATUS_CORRUPT : STATUS_INTACT;
}
