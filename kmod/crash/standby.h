/* SPDX-License-Identifier: GPL-2.0 */
/* A plan for safe sync, with the stack and the address space in which it will run. */
#ifndef RIO_CRASH_STANDBY_H
#define RIO_CRASH_STANDBY_H

#include "safesync/plan.h"

struct rio_standby;

/* NULL, or why safe sync cannot run on this machine at all. */
const char *rio_standby_obstacle(void);

/* @mirrors are copied; what they point to must stay until they are dropped. */
struct rio_standby *rio_standby_create(const struct rio_mirror_plan *const *mirrors,
				       unsigned int count);
void rio_standby_destroy(struct rio_standby *standby);

const struct rio_plan *rio_standby_plan(const struct rio_standby *standby);
void rio_standby_set_source(struct rio_standby *standby, const struct rio_dump_source *source);
void rio_standby_drop_mirror(struct rio_standby *standby, unsigned int index);

/*
 * Runs the plan on the live machine, which stands still meanwhile. @task is
 * RIO_REHEARSAL, or RIO_EXERCISE if the controllers have no driver.
 */
struct rio_results rio_standby_run(struct rio_standby *standby, u64 task);

#endif
