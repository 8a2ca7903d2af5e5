/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Chooses steps. Its choices depend only on the settings, the starting tree and
 * the order in which workers begin and finish, so the checker, given that
 * order, makes them all again.
 */
#ifndef WORKLOAD_PLANNER_H
#define WORKLOAD_PLANNER_H

#include "step.h"

#define MAX_WORKERS	8
#define NR_RECENT	4

struct settings {
	uint64_t seed;
	uint64_t ops;		/* a bit for each operation's number */
	unsigned int workers;
};

struct planner {
	struct settings settings;
	struct model *model;
	uint64_t random;
	uint64_t begun;
	uint64_t finished;
	struct step in_flight[MAX_WORKERS];
	struct place recent_place[NR_RECENT];
	int recent_object[NR_RECENT];
};

void planner_init(struct planner *planner, const struct settings *settings, struct model *model);
const struct step *planner_begin(struct planner *planner, unsigned int worker);
void planner_finish(struct planner *planner, unsigned int worker, int64_t mtime);

/* For the operations' plan functions. */
uint32_t pick_below(struct planner *planner, uint32_t limit);
bool pick_one_in(struct planner *planner, uint32_t odds);
uint32_t pick_id(struct planner *planner);
int pick_unused(struct planner *planner);
struct place pick_place(struct planner *planner);
struct place pick_destination(struct planner *planner);
struct place pick_directory_name(struct planner *planner);
int pick_object(struct planner *planner, struct place *place);
int pick_file(struct planner *planner, struct place *place);

#endif
