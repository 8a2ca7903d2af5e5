/* SPDX-License-Identifier: GPL-2.0 */
/* The marker: an xattr that ties the lower directory to one mount of one reserve. */
#ifndef RIO_TOOLS_LOWER_MARKER_H
#define RIO_TOOLS_LOWER_MARKER_H

#include "tools/lower/lower.h"

struct marker {
	struct rio_marker core;
	struct rio_stamp stamp;		/* zeros after a mount of format 1 */
	bool is_stamped;
};

/* Returns 1 if there is a marker, 0 if there is none, or -1. */
int marker_read(const struct lower *lower, struct marker *marker);
/* The same, but silent, and with errno set if it fails. */
int marker_peek(const struct lower *lower, struct marker *marker);
/* Fails if the marker belongs to a mount that is still there. */
int marker_check_idle(const struct lower *lower, const struct marker *marker);
/* Unless it is @vital, a lack of space is no failure. */
int marker_write(const struct lower *lower, const struct marker *marker, bool vital);
/* Makes every change to the lower file system durable. */
int marker_commit(const struct lower *lower, const struct marker *marker);
/* Removes it durably, and the record of replay's activity with it. */
int marker_remove(const struct lower *lower);

static inline bool marker_has_flag(const struct marker *marker, uint64_t flag)
{
	return le64toh(marker->core.replay_base) & flag;
}

/* Notes what a replay takes: the dump or not, and the ring up to @ring_end unless that is NULL. */
static inline void marker_note_source(struct marker *marker, bool uses_dump, const uint64_t *ring_end)
{
	marker->core.replay_base |= htole64(RIO_REPLAY_CONVERGES | (ring_end ? RIO_REPLAY_USES_RING : 0) |
					    (uses_dump ? 0 : RIO_REPLAY_SKIPS_DUMP));
	if (ring_end) {
		marker->stamp.head = htole32(*ring_end);
		marker->is_stamped = true;
	}
}

static inline bool marker_voids_ring(const struct marker *marker)
{
	return le32toh(marker->stamp.flags) & RIO_STAMP_RING_VOID;
}

/* A stamp has only the low 32 bits of a value. This is the one with those that is nearest. */
static inline int64_t widen_stamp(__le32 low, uint64_t near)
{
	return near + (int32_t)(le32toh(low) - (uint32_t)near);
}

#endif
