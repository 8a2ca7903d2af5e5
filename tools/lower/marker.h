/* SPDX-License-Identifier: GPL-2.0 */
/* What is kept in the lower directory's xattrs: the marker, and when replay has run. */
#ifndef RIO_TOOLS_LOWER_MARKER_H
#define RIO_TOOLS_LOWER_MARKER_H

#include "tools/lower/lower.h"

/* Returns 1 if there is a marker, 0 if there is none, or -1. */
int marker_read(const struct lower *lower, struct rio_marker *marker);
/* Fails if the marker belongs to a mount that is still there. */
int marker_check_idle(const struct lower *lower, const struct rio_marker *marker);
/* Unless it is @vital, a lack of space is no failure. */
int marker_write(const struct lower *lower, const struct rio_marker *marker, bool vital);
/* Durably, and the spells with it. */
int marker_remove(const struct lower *lower);

/*
 * Replay changes ctimes as anyone does. To tell its own changes from others'
 * when it is run again, it announces each spell of work before it starts.
 */
#define SPELLS_NAME	RIO_MARKER_NAME ".replay"
#define MAX_SPELLS	16

struct spells {
	struct {
		__le64 epoch;
		struct {
			__le64 since;	/* seconds, both included */
			__le64 until;
		} spell[MAX_SPELLS];
	} stored;
	size_t count;
	bool vital;	/* there are conflicts, which only an exact record keeps in sight */
};

int spells_read(struct spells *spells, const struct lower *lower, const struct rio_marker *marker);
bool spells_cover(const struct spells *spells, int64_t time);
/* Whether a spell began after @time. */
bool spells_follow(const struct spells *spells, int64_t time);
/* The time since the last spell is joined to it, unless others made changes in it. */
int spells_begin(struct spells *spells, const struct lower *lower, bool others_changed);
/* To be called before each change. */
int spells_extend(struct spells *spells, const struct lower *lower);
int spells_end(struct spells *spells, const struct lower *lower);

#endif
