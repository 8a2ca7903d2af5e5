/* SPDX-License-Identifier: GPL-2.0 */
/* Follows the ring's commits from its tail, and tells its end from damage. */
#ifndef RIO_TOOLS_RING_CHAIN_H
#define RIO_TOOLS_RING_CHAIN_H

#include "tools/dump/area.h"
#include "tools/dump/decode.h"

#define RING_NO_LIMIT	UINT64_MAX

/* The whole commits from the position @tail up to @end. */
struct chain {
	uint64_t tail;
	uint64_t end;
	uint64_t commits;
	int64_t time;		/* of the last of them */
	uint64_t durable_seq;	/* likewise */
	int64_t latest_ctime;	/* that any of them knows of */
	bool is_damaged;	/* The commit at @end is lost, although it may have been durable. */
};

/* Verifies every block of each commit that begins before the position @limit. */
struct chain chain_follow(const struct area *area, uint64_t limit);
/* Reads the descriptor at @position from any mirror that has it. */
bool read_ring_descriptor(const struct area *area, uint64_t position,
			  struct rio_ring_descriptor *descriptor);

static inline struct bytes entries_of(const struct rio_ring_descriptor *descriptor)
{
	return (struct bytes){
		(const char *)descriptor->entries,
		MIN(le16toh(descriptor->entry_bytes), sizeof(descriptor->entries)),
	};
}

static inline uint64_t position_after(const struct rio_ring_descriptor *descriptor)
{
	return le64toh(descriptor->position) + 1 + le16toh(descriptor->pages);
}

static inline uint64_t ring_size(const struct area *area)
{
	return le64toh(area->mirrors[0]->header.ring_blocks);
}

#endif
