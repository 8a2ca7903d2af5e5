// SPDX-License-Identifier: GPL-2.0
#include "readback.h"

static bool holds_next_pages(struct rio_walk *walk, const char *pages, unsigned int count)
{
	char expected[RIO_BLOCK_SIZE];

	for (unsigned int i = 0; i < count; i++) {
		if (!rio_walk_next(walk, expected) ||
		    __builtin_memcmp(pages + i * RIO_BLOCK_SIZE, expected, RIO_BLOCK_SIZE))
			return false;
	}
	return true;
}

enum rio_outcome rio_dump_read_back(struct rio_dump *dump)
{
	struct rio_queue *queue = &dump->queue;
	__u64 descriptor = queue->disk->log_start + 1;

	rio_walk_start(&dump->walk, dump->memory, dump->source.registry);
	for (__u64 left = dump->pages; left; descriptor += RIO_BUFFER_BLOCKS) {
		unsigned int count = rio_lesser(left, RIO_SEGMENT_PAGES);
		char *pages = rio_queue_next_buffer(queue);

		if (!pages)
			break;
		/* The buffer still holds what was written from it. */
		__builtin_memset(pages, 0, count * RIO_BLOCK_SIZE);
		rio_queue_transfer(queue, RIO_COMMAND_READ, descriptor + 1, count);
		rio_queue_drain(queue);
		if (!queue->outcome && !holds_next_pages(&dump->walk, pages, count))
			return RIO_WRONG_DATA;
		left -= count;
	}
	return queue->outcome;
}
