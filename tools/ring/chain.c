// SPDX-License-Identifier: GPL-2.0
#include "tools/lib/text.h"
#include "tools/reserve/checksum.h"
#include "tools/ring/chain.h"
#include "tools/ring/entry.h"

/* So many blocks in a row without a descriptor are taken for unused. */
#define MAX_GAP		8192
#define SCAN_BLOCKS	128

enum verdict {
	SEGMENT_WHOLE,
	SEGMENT_TORN,		/* as a power cut can leave it */
	SEGMENT_BAD,		/* malformed, or on blocks that no mirror can read */
};

static bool is_descriptor(const struct area *area, uint64_t position,
			  const struct rio_ring_descriptor *descriptor)
{
	const struct rio_header *header = &area->mirrors[0]->header;

	return le64toh(descriptor->magic) == RIO_RING_MAGIC &&
	       le64toh(descriptor->position) == position &&
	       descriptor->nonce == header->ring_nonce &&
	       !memcmp(descriptor->uuid, header->uuid, UUID_SIZE) &&
	       le64toh(descriptor->checksum) == block_checksum(descriptor);
}

bool read_ring_descriptor(const struct area *area, uint64_t position,
			  struct rio_ring_descriptor *descriptor)
{
	for (size_t i = 0; i < area->count; i++)
		if (read_ring(area->mirrors[i], position % ring_size(area), 1, descriptor) &&
		    is_descriptor(area, position, descriptor))
			return true;
	return false;
}

/* A block that cannot be read may hold anything, so it never passes for the end. */
static enum verdict judge_missing_block(const struct area *area, uint64_t block)
{
	char buffer[RIO_BLOCK_SIZE];

	for (size_t i = 0; i < area->count; i++)
		if (read_ring(area->mirrors[i], block, 1, buffer))
			return SEGMENT_TORN;
	return SEGMENT_BAD;
}

static bool fits_its_place(const struct area *area, const struct chain *chain,
			   const struct rio_ring_descriptor *descriptor)
{
	uint64_t size = ring_size(area), pages = le16toh(descriptor->pages);

	return le64toh(descriptor->commit) == chain->end &&
	       !(le32toh(descriptor->flags) & ~RIO_RING_LAST) &&
	       le16toh(descriptor->entry_bytes) <= sizeof(descriptor->entries) &&
	       pages <= RIO_RING_SEGMENT_PAGES &&
	       le64toh(descriptor->position) % size + pages < size &&
	       position_after(descriptor) - chain->tail <= size;
}

/* Returns whether the entries are well formed, and describe just the pages that follow. */
static bool list_pages(const struct rio_ring_descriptor *descriptor, uint64_t first_block,
		       struct saved_page *pages)
{
	struct bytes rest = entries_of(descriptor);
	struct ring_entry entry;
	size_t count = 0;

	while (next_ring_entry(&rest, &entry)) {
		if (entry.type != RIO_RING_PAGE)
			continue;
		pages[count] = (struct saved_page){
			.checksum = entry.checksum,
			.block = first_block + count,
		};
		count++;
	}
	return !rest.size && count == le16toh(descriptor->pages);
}

static enum verdict verify_segment(const struct area *area, const struct chain *chain,
				   uint64_t position, struct rio_ring_descriptor *descriptor)
{
	static char buffer[RIO_RING_SEGMENT_PAGES * RIO_BLOCK_SIZE];
	struct saved_page pages[RIO_RING_SEGMENT_PAGES];
	uint64_t block = position % ring_size(area);
	bool good[RIO_RING_SEGMENT_PAGES];

	if (!read_ring_descriptor(area, position, descriptor))
		return judge_missing_block(area, block);
	if (!fits_its_place(area, chain, descriptor) || !list_pages(descriptor, block + 1, pages))
		return SEGMENT_BAD;
	area_read_run(area, pages, le16toh(descriptor->pages), buffer, good);
	for (size_t i = 0; i < le16toh(descriptor->pages); i++)
		if (!good[i])
			return judge_missing_block(area, pages[i].block);
	return SEGMENT_WHOLE;
}

/* A block that cannot be read comes back as zeros, and does not hide its neighbours. */
static void read_leniently(const struct mirror *mirror, uint64_t block, size_t count,
			   struct rio_ring_descriptor *blocks)
{
	if (read_ring(mirror, block, count, blocks))
		return;
	for (size_t i = 0; i < count; i++)
		if (!read_ring(mirror, block + i, 1, &blocks[i]))
			memset(&blocks[i], 0, sizeof(blocks[i]));
}

/*
 * A commit is written only once the one before it is durable. So a descriptor of any later
 * commit proves that the one at the chain's end was whole. That one may be very long, so the
 * search goes on for as long as it meets descriptors.
 */
static bool later_commit_vouches(const struct area *area, const struct chain *chain,
				 uint64_t position)
{
	static struct rio_ring_descriptor blocks[SCAN_BLOCKS];
	uint64_t size = ring_size(area), last_seen = position;
	size_t count;

	for (; position - chain->tail < size && position < last_seen + MAX_GAP; position += count) {
		count = MIN(SCAN_BLOCKS, size - position % size);
		for (size_t mirror = 0; mirror < area->count; mirror++) {
			read_leniently(area->mirrors[mirror], position % size, count, blocks);
			for (size_t i = 0; i < count; i++) {
				if (!is_descriptor(area, position + i, &blocks[i]))
					continue;
				if (le64toh(blocks[i].commit) > chain->end)
					return true;
				last_seen = MAX(last_seen, position + i);
			}
		}
	}
	return false;
}

static void add_commit(struct chain *chain, const struct rio_ring_descriptor *last)
{
	chain->end = position_after(last);
	chain->commits++;
	chain->time = le64toh(last->time);
	chain->durable_seq = le64toh(last->durable_seq);
	chain->latest_ctime = MAX(chain->latest_ctime, (int64_t)le64toh(last->latest_ctime));
}

struct chain chain_follow(const struct area *area, uint64_t limit)
{
	uint64_t position = le64toh(area->mirrors[0]->header.ring_tail);
	struct chain chain = { .tail = position, .end = position };
	struct rio_ring_descriptor descriptor;

	for (; chain.end < limit; position = position_after(&descriptor)) {
		enum verdict verdict = verify_segment(area, &chain, position, &descriptor);

		if (verdict != SEGMENT_WHOLE) {
			chain.is_damaged = verdict == SEGMENT_BAD ||
					   later_commit_vouches(area, &chain, position);
			break;
		}
		if (le32toh(descriptor.flags) & RIO_RING_LAST)
			add_commit(&chain, &descriptor);
		progress_show("Verifying the ring", position - chain.tail, ring_size(area));
	}
	progress_end();
	return chain;
}
