/* SPDX-License-Identifier: GPL-2.0 */
/* The marker: an xattr that ties the lower directory to one mount of one reserve. */
#ifndef RIO_TOOLS_LOWER_MARKER_H
#define RIO_TOOLS_LOWER_MARKER_H

#include "tools/lower/lower.h"

/* Returns 1 if there is a marker, 0 if there is none, or -1. */
int marker_read(const struct lower *lower, struct rio_marker *marker);
/* Fails if the marker belongs to a mount that is still there. */
int marker_check_idle(const struct lower *lower, const struct rio_marker *marker);
/* Unless it is @vital, a lack of space is no failure. */
int marker_write(const struct lower *lower, const struct rio_marker *marker, bool vital);
/* Makes every change to the lower file system durable. */
int marker_commit(const struct lower *lower, const struct rio_marker *marker);
/* Removes it durably, and the record of replay's activity with it. */
int marker_remove(const struct lower *lower);

static inline bool marker_has_flag(const struct rio_marker *marker, uint64_t flag)
{
	return le64toh(marker->replay_base) & flag;
}

#endif
