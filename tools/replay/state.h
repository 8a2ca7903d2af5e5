/* SPDX-License-Identifier: GPL-2.0 */
/* One run of replay, and how its parts report progress and failure. */
#ifndef RIO_TOOLS_REPLAY_STATE_H
#define RIO_TOOLS_REPLAY_STATE_H

#include "tools/survey/state.h"

struct replay {
	struct survey survey;
	bool is_running;	/* rather than extracting */
	uint64_t work;		/* in entries, nodes and pages */
	uint64_t work_done;

	uint64_t steps_applied;
	uint64_t files_restored;
	uint64_t bytes_restored;
	uint64_t skipped;	/* steps and files in conflict */
	uint64_t failures;	/* objects and names that could not be restored */
};

/* To be called before each change, with the @work that it stands for. */
int replay_keep_going(struct replay *replay, uint64_t work);
/* Makes every change so far durable. */
int replay_commit(struct replay *replay);

/*
 * These report errno as a failure to do @what. If it concerns only that node or name they
 * count it and return 0, so that the rest is restored. Otherwise they return -1.
 */
int node_failed(struct replay *replay, struct node *node, const char *what);
int entry_failed(struct replay *replay, const struct dir_entry *entry, const char *what);

/* Whether the node exists, and replay may change it. */
bool is_restorable(struct node *node);
/* An O_PATH descriptor of the entry's directory, or -1 with errno set. */
int open_directory_of(const struct replay *replay, const struct dir_entry *entry);

#endif
