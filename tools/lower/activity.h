/* SPDX-License-Identifier: GPL-2.0 */
/*
 * When replay has been at work on a lower directory. Replay changes ctimes as anyone does. So
 * that a later attempt can tell those changes from other people's, each period of work is
 * recorded on the directory before it starts.
 */
#ifndef RIO_TOOLS_LOWER_ACTIVITY_H
#define RIO_TOOLS_LOWER_ACTIVITY_H

#include "tools/lower/marker.h"

#define MAX_PERIODS	16

struct activity {
	struct {
		__le64 epoch;
		struct {
			__le64 since;	/* seconds, both included */
			__le64 until;
		} periods[MAX_PERIODS];
	} stored;
	size_t count;
	bool must_be_exact;	/* There are conflicts, which a rough record would hide. */
};

int activity_read(struct activity *activity, const struct lower *lower,
		  const struct marker *marker, int64_t crash_time);
bool activity_covers(const struct activity *activity, int64_t time);
/* Whether a period began after @time. */
bool activity_follows(const struct activity *activity, int64_t time);
/*
 * If others have changed something since the last period, this begins a new one. Otherwise
 * it extends that period to the present, and back to @since if that is earlier.
 */
int activity_begin(struct activity *activity, const struct lower *lower, bool others_changed,
		   int64_t since);
/* To be called before each change. */
int activity_extend(struct activity *activity, const struct lower *lower);
int activity_end(struct activity *activity, const struct lower *lower);

#endif
