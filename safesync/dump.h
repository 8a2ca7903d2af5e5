/* SPDX-License-Identifier: GPL-2.0 */
/* The dump loop: copies a registry into the log of one mirror. */
#ifndef RIO_SAFESYNC_DUMP_H
#define RIO_SAFESYNC_DUMP_H

#include "queue.h"
#include "walk.h"

/* What is to be saved, and the header under which it belongs. */
struct rio_dump_source {
	__u8 uuid[16];
	__u64 epoch;
	__u64 nonce;
	__u64 registry;		/* the root's physical address */
	__u64 capacity;		/* in pages, of the smallest mirror */
};

/* Too big for a kernel stack. */
struct rio_dump {
	/* The caller's. */
	struct rio_dump_source source;
	const struct rio_memory *memory;
	enum rio_cause cause;
	__u64 time;

	/* The results, together with walk.lost. */
	__u64 pages;
	__u32 segments;

	__u64 next_block;
	struct rio_walk walk;
	struct rio_queue queue;
};

/* Can be called again, for another mirror or the same. Leaves I/O in flight if it fails. */
enum rio_outcome rio_dump_to(struct rio_dump *dump, struct rio_disk *disk);

#endif
