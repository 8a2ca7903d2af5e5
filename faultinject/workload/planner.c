// SPDX-License-Identifier: GPL-2.0
#include <sched.h>

#include "planner.h"
#include "random.h"

#define STEP_ATTEMPTS	200
#define PICK_ATTEMPTS	8

uint32_t pick_below(struct planner *planner, uint32_t limit)
{
	return (random_next(&planner->random) >> 32) * limit >> 32;
}

bool pick_one_in(struct planner *planner, uint32_t odds)
{
	return !pick_below(planner, odds);
}

/* A user or a group: root, an ordinary one, or one that needs more than 16 bits. */
uint32_t pick_id(struct planner *planner)
{
	static const uint32_t ids[] = { 0, 0, 1000, 1001, 70000 };

	return ids[pick_below(planner, ARRAY_SIZE(ids))];
}

static int pick_matching(struct planner *planner, bool (*matches)(const struct object *))
{
	int found[MAX_OBJECTS], count = 0;

	for (int id = ROOT; id < MAX_OBJECTS; id++)
		if (matches(&planner->model->object[id]))
			found[count++] = id;
	return count ? found[pick_below(planner, count)] : NONE;
}

static bool is_unused(const struct object *object)
{
	return !object->mode;
}

static bool is_directory(const struct object *object)
{
	return S_ISDIR(object->mode);
}

static bool is_held(const struct object *object)
{
	return object->held;
}

int pick_unused(struct planner *planner)
{
	return pick_matching(planner, is_unused);
}

/*
 * Prefers a name that was used recently, because replay can get the order wrong only
 * between steps that share a name or an object.
 */
struct place pick_place(struct planner *planner)
{
	struct place place = planner->recent_place[pick_below(planner, NR_RECENT)];

	if (pick_one_in(planner, 2) && is_directory(&planner->model->object[place.dir]))
		return place;
	place.dir = pick_matching(planner, is_directory);
	place.name = pick_below(planner, NR_NAMES);
	return place;
}

/* Mostly avoids half of the directories, so that some become empty and can be removed. */
struct place pick_destination(struct planner *planner)
{
	struct place place = pick_place(planner);

	for (int i = 0; i < PICK_ATTEMPTS && place.dir % 2 == 0; i++)
		place = pick_place(planner);
	return place;
}

/* Returns the name of a directory if it finds one, and otherwise any place. */
struct place pick_directory_name(struct planner *planner)
{
	int dir = pick_matching(planner, is_directory);
	struct place place = { .dir = planner->model->object[dir].parent };

	if (dir == ROOT)
		return pick_place(planner);
	while (model_lookup(planner->model, place) != dir)
		place.name++;
	return place;
}

/* Sets @place to a name of the object, or to none if it is to be reached by descriptor. */
int pick_object(struct planner *planner, struct place *place)
{
	int id = planner->recent_object[pick_below(planner, NR_RECENT)];

	*place = (struct place){};
	if (pick_one_in(planner, 2) && planner->model->object[id].held)
		return id;
	if (pick_one_in(planner, 4))
		return pick_matching(planner, is_held);
	*place = pick_place(planner);
	return model_lookup(planner->model, *place);
}

int pick_file(struct planner *planner, struct place *place)
{
	for (int i = 0; i < PICK_ATTEMPTS; i++) {
		int id = pick_object(planner, place);

		if (S_ISREG(planner->model->object[id].mode))
			return id;
	}
	return NONE;
}

static const struct op *pick_op(struct planner *planner)
{
	const struct op *chosen = NULL;
	unsigned int total = 0;

	for (uint64_t left = planner->settings.ops; left; left &= left - 1) {
		const struct op *op = op_by_number(__builtin_ctzll(left));

		total += op->weight;
		if (pick_below(planner, total) < op->weight)
			chosen = op;
	}
	return chosen;
}

static bool conflicts(const struct planner *planner, const struct step *step)
{
	for (unsigned int i = 0; i < planner->settings.workers; i++)
		if (planner->in_flight[i].op && steps_conflict(step, &planner->in_flight[i]))
			return true;
	return false;
}

static void perform_idle(struct worker *worker, const struct step *step)
{
	sched_yield();
}

static void plan_step(struct planner *planner, struct step *step)
{
	static const struct op idle = { .name = "idle", .perform = perform_idle };

	for (int i = 0; i < STEP_ATTEMPTS; i++) {
		*step = (struct step){ .op = pick_op(planner) };
		step->salt = random_next(&planner->random);
		if (step->op->plan(planner, step) && !conflicts(planner, step))
			return;
	}
	*step = (struct step){ .op = &idle };
}

void planner_init(struct planner *planner, const struct settings *settings, struct model *model)
{
	*planner = (struct planner){
		.settings = *settings,
		.model = model,
		.random = settings->seed,
	};
}

const struct step *planner_begin(struct planner *planner, unsigned int worker)
{
	struct step step;

	plan_step(planner, &step);
	step.number = ++planner->begun;
	planner->in_flight[worker] = step;
	return &planner->in_flight[worker];
}

void planner_finish(struct planner *planner, unsigned int worker, int64_t mtime)
{
	struct step *step = &planner->in_flight[worker];

	step_apply(planner->model, step, mtime);
	if (step->at.dir)
		planner->recent_place[pick_below(planner, NR_RECENT)] = step->at;
	if (step->to.dir)
		planner->recent_place[pick_below(planner, NR_RECENT)] = step->to;
	if (step->object)
		planner->recent_object[pick_below(planner, NR_RECENT)] = step->object;
	step->op = NULL;
	planner->finished++;
}
