/* SPDX-License-Identifier: GPL-2.0 */
/* The pages that safe sync saved: an index of them, never their data. */
#ifndef RIO_TOOLS_DUMP_DUMP_H
#define RIO_TOOLS_DUMP_DUMP_H

#include "tools/reserve/reserve.h"

enum page_state {
	PAGE_GOOD,
	PAGE_SCRIBBLED,		/* changed in RAM after it was written */
	PAGE_UNREADABLE,	/* good on no mirror */
	PAGE_LOST,		/* named by a registry entry that safe sync could not follow */
};

struct dump_page {
	uint64_t owner;
	uint64_t index;
	uint64_t checksum;
	uint32_t block;		/* from the start of the log */
	enum page_state state;
};

struct dump {
	const struct mirror *sources[RIO_MAX_MIRRORS];
	size_t source_count;
	bool trust_ram;

	bool found;		/* or at least not ruled out */
	bool committed;
	bool has_summary;	/* from its BEGIN or its COMMIT */
	int64_t time;
	int64_t latest_ctime;	/* that Rio may have left below; past @time if the clock went back */
	uint64_t durable_seq;
	uint32_t cause;
	uint64_t lost_entries;	/* by safe sync, from the registry */
	uint64_t named_losses;	/* those of them whose pages are known */
	uint64_t lost_segments;
	uint64_t mismatches;	/* pages that differ from the checksum taken in RAM */

	struct dump_page *pages;	/* by owner, then index */
	size_t page_count;
};

/* Reads and verifies the dump of the leader's mount. Damage is a finding, not a failure. */
void dump_load(struct dump *dump, const struct reserve *reserve);
void dump_free(struct dump *dump);

/* The pages of @owner, which are adjacent. */
struct dump_page *dump_find(const struct dump *dump, uint64_t owner, size_t *count);
/* Reads good pages and verifies them again. */
int dump_read(const struct dump *dump, const struct dump_page *pages, size_t count, void *buffer);
const char *dump_cause(const struct dump *dump);

#endif
