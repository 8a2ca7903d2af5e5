/* SPDX-License-Identifier: GPL-2.0 */
/* When the dump wins a conflict, what it would overwrite is first kept beside it as NAME.~N~. */
#ifndef RIO_TOOLS_REPLAY_OVERWRITE_H
#define RIO_TOOLS_REPLAY_OVERWRITE_H

#include "tools/replay/state.h"

/* Any failure stops the replay, before anything has been overwritten. */
int keep_overruled(struct replay *replay);
/* Gives whatever @entry holds such a name. */
int move_aside(struct replay *replay, struct dir_entry *entry);

#endif
