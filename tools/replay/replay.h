/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Replay makes the lower tree match the outcome of a source, from whatever state it is in. It
 * relies on no order among the changes that the lower file system commits between two syncs,
 * and that includes its own. So an interrupted replay is finished by running it again.
 */
#ifndef RIO_TOOLS_REPLAY_REPLAY_H
#define RIO_TOOLS_REPLAY_REPLAY_H

#include "tools/replay/state.h"

/* Needs replay->survey. Returns once the result is durable, even if there were failures. */
int replay_run(struct replay *replay);
/*
 * Records that no later attempt is to replay anything. The mirrors are marked clean one by one,
 * and the last of them may hold less than what has been restored.
 */
int replay_mark_finished(struct replay *replay);
/* Durably removes all that Rio keeps in the lower directory, once no dump depends on it. */
int replay_clean_up(const struct lower *lower);

#endif
