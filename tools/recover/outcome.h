/* SPDX-License-Identifier: GPL-2.0 */
/* Tells the user what a recovery has restored and what may be gone, and returns it as a report. */
#ifndef RIO_TOOLS_RECOVER_OUTCOME_H
#define RIO_TOOLS_RECOVER_OUTCOME_H

#include "tools/lib/report.h"
#include "tools/replay/state.h"

struct report announce_replay(const struct replay *replay);
/* For a replay that was interrupted only after it had finished. */
void announce_earlier_replay(const struct lower *lower, const struct marker *marker);
/* For a @source without a dump, whose ring is empty or may not be used. */
struct report announce_no_replay(const struct source *source, const struct rio_header *header,
				 const struct lower *lower, const struct marker *marker);

#endif
