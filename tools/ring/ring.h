/* SPDX-License-Identifier: GPL-2.0 */
/* What a mount had committed to its ring: an index of the pages, never their data. */
#ifndef RIO_TOOLS_RING_RING_H
#define RIO_TOOLS_RING_RING_H

#include "tools/reserve/reserve.h"
#include "tools/ring/chain.h"
#include "tools/ring/files.h"

struct ring {
	struct area area;
	struct chain chain;
	struct ring_files files;
	int64_t time;		/* The ring and the lower directory hold all that was written before it. */
};

/*
 * Reads and verifies the commits of the leader's mount that begin before the position @limit.
 * The leader must have a ring. Damage is a finding, not a failure. Call ring_free() whatever
 * the result.
 */
int ring_load(struct ring *ring, const struct reserve *reserve, uint64_t limit);
void ring_free(struct ring *ring);

/* Whether a recovery that passed over it might lose something. */
static inline bool ring_is_pending(const struct ring *ring)
{
	return ring->files.count || ring->chain.is_damaged;
}

#endif
