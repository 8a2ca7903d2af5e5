/* SPDX-License-Identifier: GPL-2.0 */
/* What a dump or a ring asks for, worked out without touching the lower file system. */
#ifndef RIO_TOOLS_PLAN_PLAN_H
#define RIO_TOOLS_PLAN_PLAN_H

#include "tools/plan/graph.h"
#include "tools/plan/source.h"

struct plan {
	const struct source *source;
	const struct dump *dump;	/* an empty one, unless the source uses its dump */
	uint64_t base;		/* steps[N] has the sequence number base + 1 + N */
	struct step *steps;
	size_t step_count;
	struct file *files;
	size_t file_count;
	struct graph graph;

	/* Damage, beyond what the dump itself reports. */
	bool log_is_broken;	/* after the last step */
	uint64_t bad_slots;
	uint64_t bad_pages;	/* of files */
	uint64_t stray_pages;	/* of no file */
	uint64_t mismatches;	/* pages, records and slots that differ from their checksums in RAM */

	char *log;
	uint64_t last_seq;	/* of the record read last */
};

/* For a dump without its lower directory: start where the log allows. */
#define PLAN_ANY_BASE	UINT64_MAX

/* Call plan_free() whatever the result. */
int plan_build(struct plan *plan, const struct source *source, uint64_t base);
void plan_free(struct plan *plan);
/* Whether pages are missing that may have belonged to any file. */
bool plan_lacks_pages(const struct plan *plan);
bool plan_is_damaged(const struct plan *plan);
/* Whether it rests on something whose checksum does not match. */
bool plan_takes_on_trust(const struct plan *plan);
/* Mentions --trust-ram, if it might help. */
void plan_suggest_trust(const struct plan *plan);

#endif
