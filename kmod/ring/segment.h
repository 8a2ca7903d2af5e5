/* SPDX-License-Identifier: GPL-2.0 */
/* Packs the entries and pages of a commit into segments, and sends each to the reserve when full. */
#ifndef RIO_RING_SEGMENT_H
#define RIO_RING_SEGMENT_H

#include "kmod/core/fs.h"
#include "safesync/ring.h"

struct rio_segment_writer {
	struct rio_fs *fs;
	u64 commit;		/* the position at which the commit began */
	u64 position;		/* of the segment that is being filled */
	time64_t time;
	int err;		/* once set, nothing more is written */

	struct page **buffer;
	struct rio_ring_descriptor *descriptor;
	size_t entry_bytes;
	unsigned int pages;
	unsigned int max_pages;
};

void rio_segments_begin(struct rio_segment_writer *writer, struct rio_fs *fs, time64_t time);
/* Waits until the commit is durable. Fails with -ENOSPC if it has overrun the ring, or -EIO. */
int rio_segments_end(struct rio_segment_writer *writer);

/* Returns the new entry, which is zeros beyond its head. May wait for the disk. */
void *rio_segment_add_entry(struct rio_segment_writer *writer, enum rio_ring_entry_type type,
			    size_t size, u64 id);

bool rio_segment_has_room_for_page(const struct rio_segment_writer *writer);
/* May wait for the disk. */
void rio_segment_make_room_for_page(struct rio_segment_writer *writer);
/* The caller fills the next page and then adds it. Neither waits, given room. */
void *rio_segment_next_page(const struct rio_segment_writer *writer);
void rio_segment_add_page(struct rio_segment_writer *writer, u64 id, pgoff_t index, u64 checksum);

#endif
