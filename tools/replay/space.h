/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Refuses a replay that cannot fit, before it has changed anything. A wrong refusal would keep
 * the user from the data, so this counts the least that may be needed: file data, and no
 * metadata. A replay that runs out of space all the same stops, and can be run again.
 */
#ifndef RIO_TOOLS_REPLAY_SPACE_H
#define RIO_TOOLS_REPLAY_SPACE_H

#include "tools/survey/state.h"

int check_space(struct survey *survey);

#endif
