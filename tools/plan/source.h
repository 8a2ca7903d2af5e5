/* SPDX-License-Identifier: GPL-2.0 */
/* What a plan is made from: the dump, the ring, or a damaged dump with the ring to mend it. */
#ifndef RIO_TOOLS_PLAN_SOURCE_H
#define RIO_TOOLS_PLAN_SOURCE_H

#include "tools/dump/dump.h"
#include "tools/ring/ring.h"

struct source {
	struct dump dump;
	struct ring ring;
	bool uses_dump;
	bool uses_ring;
	int64_t crash_time;	/* Rio changed nothing below after it. */
	int64_t latest_ctime;	/* that Rio may have left below; later if the clock went back */
};

/* These take what has been loaded into use. The dump comes first, if it is used at all. */
void source_use_dump(struct source *source);
/* @stamp_time is the lower directory's word on when Rio last changed it, or 0. */
void source_use_ring(struct source *source, int64_t stamp_time);
void source_free(struct source *source);

/* Reads good pages and verifies them again. */
int source_read(const struct source *source, const struct saved_page *pages, size_t count,
		void *buffer);

/* For messages. */
static inline const char *source_name(const struct source *source)
{
	return source->uses_dump ? "dump" : "ring";
}

static inline size_t source_page_count(const struct source *source)
{
	return source->uses_dump ? source->dump.page_count : source->ring.files.page_count;
}

#endif
