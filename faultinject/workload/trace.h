/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The trace: what the workload tells the world outside the machine under test.
 *
 *   rio-workload SEED OPERATIONS WORKERS	the settings, in hexadecimal
 *   +WORKER OPERATION				a step is about to start
 *   -WORKER[ MTIME]				it has returned
 *   ~WORKER[ MTIME]				the same, but --unsynced left it unsynced
 *   !						a step failed or read wrong data
 *
 * A crash may cut the last line short, and then that line does not count.
 */
#ifndef WORKLOAD_TRACE_H
#define WORKLOAD_TRACE_H

#include "planner.h"

/* @destination is a file, or "port:NUMBER" for an I/O port such as QEMU's debugcon. */
void trace_open(const char *destination, const struct settings *settings);
void trace_begin(unsigned int worker, const struct step *step);
void trace_finish(unsigned int worker, int64_t mtime, bool unsynced);
void trace_failure(void);

/* Takes @model from the start to the trace's end. Returns false if a step had failed. */
bool trace_replay(const char *path, struct planner *planner, struct model *model, bool verbose);

#endif
