/* SPDX-License-Identifier: GPL-2.0 */
/* The pages that safe sync saved: an index of them, never their data. */
#ifndef RIO_TOOLS_DUMP_DUMP_H
#define RIO_TOOLS_DUMP_DUMP_H

#include "tools/dump/area.h"
#include "tools/reserve/reserve.h"

struct dump {
	struct area area;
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

	struct saved_page *pages;	/* by owner, then index */
	size_t page_count;
};

/* Reads and verifies the dump of the leader's mount. Damage is a finding, not a failure. */
void dump_load(struct dump *dump, const struct reserve *reserve);
void dump_free(struct dump *dump);

/* The pages of @owner, which are adjacent. */
const struct saved_page *dump_find(const struct dump *dump, uint64_t owner, size_t *count);
const char *dump_cause(const struct dump *dump);

#endif
