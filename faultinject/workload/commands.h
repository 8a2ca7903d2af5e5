/* SPDX-License-Identifier: GPL-2.0 */
#ifndef WORKLOAD_COMMANDS_H
#define WORKLOAD_COMMANDS_H

#include "planner.h"
#include "status.h"

struct arguments {
	const char *tree;
	const char *start;
	const char *trace;
	const char *outside;
	struct settings settings;
	uint64_t steps;
	bool durable;
	unsigned int unsynced_percent;
	bool on_disk;
	bool early_holes;
	bool verbose;
};

enum status command_run(const struct arguments *arguments);
enum status command_check(const struct arguments *arguments);

#endif
