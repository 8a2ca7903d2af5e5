// SPDX-License-Identifier: GPL-2.0
#include "tools/reserve/cohort.h"
#include "tools/ring/ring.h"

/* The dump's nonce may have been renewed on some mirrors only, so it is not compared. */
static bool has_same_ring(const struct rio_header *a, const struct rio_header *b)
{
	return a->epoch == b->epoch && a->ring_nonce == b->ring_nonce &&
	       a->ring_blocks == b->ring_blocks;
}

/* The leader comes first, since its header has the latest tail. */
static struct area find_mirrors(const struct reserve *reserve)
{
	struct area area = { .mirrors = { reserve->leader }, .count = 1, .is_ring = true };

	for_each_mirror(mirror, reserve)
		if (mirror != reserve->leader && header_has_ring(&mirror->header) &&
		    has_same_ring(&mirror->header, &reserve->leader->header) &&
		    !reserve_has_outgrown(reserve, mirror) && area.count < RIO_MAX_MIRRORS)
			area.mirrors[area.count++] = mirror;
	return area;
}

static bool fold_segment(struct ring *ring, const struct rio_ring_descriptor *descriptor)
{
	uint32_t place = le64toh(descriptor->position) + 1 - ring->chain.tail;
	struct bytes rest = entries_of(descriptor);
	struct ring_entry entry;

	for (; next_ring_entry(&rest, &entry); place += entry.type == RIO_RING_PAGE)
		if (!ring_files_add(&ring->files, &entry, place))
			return false;
	return true;
}

/* Sets @sound_end to the start of a commit that speaks of an unknown file, or to the end. */
static int fold_chain(struct ring *ring, uint64_t *sound_end)
{
	const struct chain *chain = &ring->chain;
	struct rio_ring_descriptor descriptor;

	*sound_end = chain->end;
	for (uint64_t at = chain->tail; at < chain->end; at = position_after(&descriptor)) {
		if (!read_ring_descriptor(&ring->area, at, &descriptor))
			return area_has_changed(&ring->area);
		if (!fold_segment(ring, &descriptor)) {
			*sound_end = le64toh(descriptor.commit);
			break;
		}
	}
	return 0;
}

int ring_load(struct ring *ring, const struct reserve *reserve, uint64_t limit)
{
	const struct rio_header *header = &reserve->leader->header;
	uint64_t sound_end;

	*ring = (struct ring){ .area = find_mirrors(reserve) };
	ring->chain = chain_follow(&ring->area, limit);
	if (fold_chain(ring, &sound_end))
		return -1;
	if (sound_end < ring->chain.end) {
		ring_files_free(&ring->files);
		ring->chain = chain_follow(&ring->area, sound_end);
		ring->chain.is_damaged = true;
		if (fold_chain(ring, &sound_end))
			return -1;
	}
	ring_files_finish(&ring->files, ring->chain.tail, ring_size(&ring->area));
	ring->time = ring->chain.commits ? ring->chain.time : header_checkpoint_time(header);
	return 0;
}

void ring_free(struct ring *ring)
{
	ring_files_free(&ring->files);
}
