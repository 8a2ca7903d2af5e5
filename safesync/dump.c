// SPDX-License-Identifier: GPL-2.0
#include "dump.h"
#include "xxh64.h"

#define STRICT_PASSES	3
#define MAX_PASSES	6

static bool same_uuid(const __u8 *a, const __u8 *b)
{
	return !__builtin_memcmp(a, b, 16);
}

static bool rio_dump_is_our_header(const struct rio_queue *queue, const struct rio_header *header)
{
	const struct rio_dump *dump = (const void *)queue - offsetof(struct rio_dump, queue);

	return header->magic == rio_le64(RIO_HEADER_MAGIC) &&
	       header->checksum == rio_block_checksum(header) &&
	       same_uuid(header->uuid, dump->source.uuid) &&
	       same_uuid(header->member, queue->disk->member) &&
	       header->epoch == rio_le64(dump->source.epoch) &&
	       header->nonce == rio_le64(dump->source.nonce);
}

static struct rio_segment *rio_dump_open_segment(struct rio_dump *dump, enum rio_segment_type type)
{
	struct rio_segment *segment = rio_queue_next_buffer(&dump->queue);

	if (!segment)
		return NULL;
	__builtin_memset(segment, 0, sizeof(*segment));
	segment->magic = rio_le64(RIO_SEGMENT_MAGIC);
	__builtin_memcpy(segment->uuid, dump->source.uuid, sizeof(segment->uuid));
	segment->epoch = rio_le64(dump->source.epoch);
	segment->nonce = rio_le64(dump->source.nonce);
	segment->number = rio_le64(type == RIO_SEGMENT_BEGIN ? 0 : dump->segments + 1);
	segment->type = rio_le32(type);
	return segment;
}

static void rio_dump_write_segment(struct rio_dump *dump, struct rio_segment *segment,
				   unsigned int pages)
{
	segment->pages = rio_le32(pages);
	segment->checksum = rio_block_checksum(segment);
	rio_queue_transfer(&dump->queue, RIO_COMMAND_WRITE, dump->next_block, 1 + pages);
	dump->next_block += 1 + pages;
}

static void rio_dump_write_summary(struct rio_dump *dump, enum rio_segment_type type)
{
	struct rio_segment *segment = rio_dump_open_segment(dump, type);

	if (!segment)
		return;
	segment->summary.time = rio_le64(dump->time);
	segment->summary.durable_seq = rio_le64(dump->walk.root.durable_seq);
	segment->summary.latest_ctime = rio_le64(dump->walk.root.latest_ctime);
	segment->summary.cause = rio_le32(dump->cause);
	if (type == RIO_SEGMENT_COMMIT) {
		segment->summary.segments = rio_le32(dump->segments);
		segment->summary.pages = rio_le64(dump->pages);
		segment->summary.lost = rio_le64(dump->walk.lost);
		__builtin_memcpy(segment->summary.losses, dump->walk.losses,
				 dump->walk.named * sizeof(struct rio_loss));
	}
	rio_dump_write_segment(dump, segment, 0);
}

static bool rio_dump_add_page(struct rio_dump *dump, struct rio_segment *segment, unsigned int slot)
{
	void *page = (char *)segment + (size_t)(1 + slot) * RIO_BLOCK_SIZE;
	const struct rio_registry_entry *entry = rio_walk_next(&dump->walk, page);

	/* Only a damaged registry holds more than there is room for. */
	for (; entry && dump->pages == dump->source.capacity; dump->walk.lost++)
		entry = rio_walk_next(&dump->walk, page);
	if (!entry)
		return false;

	segment->page[slot].owner = rio_le64(entry->owner);
	segment->page[slot].index = rio_le64(entry->index);
	segment->page[slot].written_checksum = rio_le64(entry->checksum);
	segment->page[slot].stored_checksum = rio_le64(rio_xxh64_words(page, RIO_BLOCK_SIZE));
	dump->pages++;
	return true;
}

static void rio_dump_write_data(struct rio_dump *dump)
{
	unsigned int pages;

	do {
		struct rio_segment *segment = rio_dump_open_segment(dump, RIO_SEGMENT_DATA);

		pages = 0;
		while (segment && pages < RIO_SEGMENT_PAGES &&
		       rio_dump_add_page(dump, segment, pages))
			pages++;
		if (pages) {
			rio_dump_write_segment(dump, segment, pages);
			dump->segments++;
		}
	} while (pages == RIO_SEGMENT_PAGES);
}

/*
 * If the root's identity is damaged, its links may still be good, so the walk
 * goes ahead. But the root's numbers are not believed, and the dump owns up to
 * a loss.
 */
static void rio_dump_start_walk(struct rio_dump *dump)
{
	struct rio_walk *walk = &dump->walk;

	rio_walk_start(walk, dump->memory, dump->source.registry);
	if (walk->root.magic != RIO_REGISTRY_MAGIC || walk->root.epoch != dump->source.epoch ||
	    !same_uuid(walk->root.uuid, dump->source.uuid)) {
		walk->root.durable_seq = 0;
		walk->root.latest_ctime = 0;
		walk->lost = 1;
	}
}

static enum rio_outcome rio_dump_write_all(struct rio_dump *dump, struct rio_disk *disk)
{
	dump->pages = 0;
	dump->segments = 0;
	dump->next_block = disk->log_start;
	rio_dump_start_walk(dump);

	rio_dump_write_summary(dump, RIO_SEGMENT_BEGIN);
	rio_dump_write_data(dump);
	rio_queue_flush(&dump->queue);
	rio_dump_write_summary(dump, RIO_SEGMENT_COMMIT);
	rio_queue_flush(&dump->queue);
	return dump->queue.outcome;
}

/*
 * A disk that has failed a request may have lost its cache, so at first each
 * failure starts the whole dump again. A disk that fails often would never get
 * to the end that way, so the later passes repeat only the request that failed.
 */
enum rio_outcome rio_dump_to(struct rio_dump *dump, struct rio_disk *disk)
{
	unsigned int timeouts = 0;
	enum rio_outcome outcome;

	for (unsigned int pass = 0; pass < MAX_PASSES; pass++) {
		rio_queue_start(&dump->queue, disk, rio_dump_is_our_header);
		outcome = dump->queue.outcome;
		if (outcome)
			break;
		dump->queue.retries = pass >= STRICT_PASSES;
		outcome = rio_dump_write_all(dump, disk);
		if (outcome != RIO_TIMED_OUT && outcome != RIO_IO_ERROR)
			break;
		if (outcome == RIO_TIMED_OUT && timeouts++ == disk->timeouts_allowed)
			break;
	}
	return outcome;
}
