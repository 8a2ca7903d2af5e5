/* SPDX-License-Identifier: GPL-2.0 */
/* Checks and unpacks the entries of a ring's descriptor. */
#ifndef RIO_TOOLS_RING_ENTRY_H
#define RIO_TOOLS_RING_ENTRY_H

#include "safesync/ring.h"
#include "tools/dump/decode.h"

/* Only the fields of its type are set. It points into the descriptor. */
struct ring_entry {
	enum rio_ring_entry_type type;
	uint64_t id;
	struct slot slot;	/* a file's state, without a cut */
	const char *label;
	uint32_t mode;		/* of a range */
	uint64_t offset;	/* of a range or a cut */
	uint64_t length;
	uint64_t index;		/* of a page */
	uint64_t checksum;
};

/* Takes the next entry from @rest. Returns false at the end, and leaves a malformed one there. */
bool next_ring_entry(struct bytes *rest, struct ring_entry *entry);

#endif
