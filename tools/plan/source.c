// SPDX-License-Identifier: GPL-2.0
#include "tools/plan/source.h"

void source_use_dump(struct source *source)
{
	source->uses_dump = true;
	source->crash_time = source->dump.time;
	source->latest_ctime = source->dump.latest_ctime;
}

void source_use_ring(struct source *source, int64_t stamp_time)
{
	const struct ring *ring = &source->ring;
	const struct rio_header *header = &ring->area.mirrors[0]->header;

	source->uses_ring = true;
	/* The stamp runs ahead of the clock, so it would hide conflicts that a dump shows. */
	if (source->uses_dump && source->dump.has_summary)
		return;
	source->crash_time = MAX(ring->time, stamp_time);
	source->latest_ctime = MAX(ring->chain.latest_ctime, header_latest_time(header));
}

void source_free(struct source *source)
{
	dump_free(&source->dump);
	ring_free(&source->ring);
}

int source_read(const struct source *source, const struct saved_page *pages, size_t count,
		void *buffer)
{
	for (size_t done = 0, run; done < count; done += run) {
		bool is_in_ring = pages[done].is_in_ring;

		for (run = 1; done + run < count; run++)
			if (pages[done + run].is_in_ring != is_in_ring)
				break;
		if (area_read(is_in_ring ? &source->ring.area : &source->dump.area, pages + done, run,
			      (char *)buffer + done * RIO_BLOCK_SIZE))
			return -1;
	}
	return 0;
}
