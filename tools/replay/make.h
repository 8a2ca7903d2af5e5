/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Makes the born nodes that never reached the disk. Each is made as a blank, which nobody but
 * root can open and which a later attempt recognises. It gets its owner and its contents only
 * once the birth list says durably which node it stands for.
 */
#ifndef RIO_TOOLS_REPLAY_MAKE_H
#define RIO_TOOLS_REPLAY_MAKE_H

#include "tools/replay/state.h"

/* Brings the birth list up to date. See birth_list_write() for @vital. */
int record_births(struct replay *replay, bool vital);
int make_missing_nodes(struct replay *replay);

#endif
