/* SPDX-License-Identifier: GPL-2.0 */
/* The pages in the log or in the ring, each read from whichever mirror has it intact. */
#ifndef RIO_TOOLS_DUMP_AREA_H
#define RIO_TOOLS_DUMP_AREA_H

#include "tools/reserve/mirror.h"

enum page_state {
	PAGE_GOOD,
	PAGE_SCRIBBLED,		/* changed in RAM after it was written */
	PAGE_UNREADABLE,	/* good on no mirror */
	PAGE_LOST,		/* named by a registry entry that safe sync could not follow */
};

struct saved_page {
	uint64_t owner;
	uint64_t index;
	uint64_t checksum;
	uint32_t block;		/* from the start of its area */
	uint8_t state;		/* an enum page_state */
	bool is_in_ring;
};

/* The mirrors that have the same log, or the same ring, with the most promising first. */
struct area {
	const struct mirror *mirrors[RIO_MAX_MIRRORS];
	size_t count;
	bool is_ring;
};

/* These read blocks of one mirror, unverified and silently. */
bool read_log(const struct mirror *mirror, uint64_t block, size_t count, void *buffer);
bool read_ring(const struct mirror *mirror, uint64_t block, size_t count, void *buffer);

/* Reads pages that are adjacent in the area. Marks in @good which of them verify. */
void area_read_run(const struct area *area, const struct saved_page *pages, size_t count,
		   void *buffer, bool *good);
/* Reads good pages and verifies them again. */
int area_read(const struct area *area, const struct saved_page *pages, size_t count, void *buffer);
/* Reports that a block which has verified does so no longer. */
int area_has_changed(const struct area *area);

/* The pages of @owner among @total that are sorted by their owners. */
const struct saved_page *pages_of(const struct saved_page *pages, size_t total, uint64_t owner,
				  size_t *count);

#endif
