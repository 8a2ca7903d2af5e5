/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Makes each entry hold what it is to hold, from whatever it holds now. No step takes its last
 * name from a node that is still wanted, so a replay can be interrupted anywhere.
 */
#ifndef RIO_TOOLS_REPLAY_NAMES_H
#define RIO_TOOLS_REPLAY_NAMES_H

#include "tools/replay/state.h"

/* Removes what is no longer wanted, and parks what is in the way of another node. */
int detach_wrong_holders(struct replay *replay);
/* Gives each node that exists the names that it lacks, and then removes its spare ones. */
int attach_wanted_holders(struct replay *replay);

/*
 * Renames the object with @handle to a free name. If a user swaps it for another meanwhile,
 * that is moved back. Fails silently, with errno set.
 */
int move_checked(int from_dir, const char *from, int to_dir, const char *to,
		 const struct rio_ref *handle);

#endif
