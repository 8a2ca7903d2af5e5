/* SPDX-License-Identifier: GPL-2.0 */
/* Gives the nodes their owners, modes and xattrs, and all but the files with data their times. */
#ifndef RIO_TOOLS_REPLAY_METADATA_H
#define RIO_TOOLS_REPLAY_METADATA_H

#include "tools/replay/state.h"

int restore_attributes(struct replay *replay);
/* This comes last, because every change of a name moves the time of its directory. */
int restore_times(struct replay *replay);

#endif
