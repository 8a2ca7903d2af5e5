// SPDX-License-Identifier: GPL-2.0
#include <linux/mm.h>

#include "kmod/core/fs.h"
#include "kmod/mem/checksum.h"
#include "kmod/mem/registry.h"
#include "kmod/reserve/reserve.h"
#include "kmod/reserve/ring_io.h"
#include "kmod/sched/epochs.h"
#include "safesync/ring.h"
#include "segment.h"

#define SUMMED_FROM	offsetofend(struct rio_ring_descriptor, checksum)

static void rio_segment_start(struct rio_segment_writer *writer)
{
	u64 blocks = writer->fs->epochs->blocks;

	writer->buffer = rio_ring_io_get_buffer(writer->fs->reserve);
	writer->descriptor = page_address(writer->buffer[0]);
	clear_page(writer->descriptor);
	writer->entry_bytes = 0;
	writer->pages = 0;
	writer->max_pages = min_t(u64, RIO_RING_SEGMENT_PAGES,
				  blocks - writer->position % blocks - 1);
}

static void rio_segment_seal(struct rio_segment_writer *writer, bool last)
{
	struct rio_ring_descriptor *descriptor = writer->descriptor;
	struct rio_fs *fs = writer->fs;

	descriptor->magic = cpu_to_le64(RIO_RING_MAGIC);
	export_uuid(descriptor->uuid, rio_reserve_uuid(fs->reserve));
	descriptor->nonce = cpu_to_le64(rio_reserve_ring_nonce(fs->reserve));
	descriptor->position = cpu_to_le64(writer->position);
	descriptor->commit = cpu_to_le64(writer->commit);
	descriptor->flags = cpu_to_le32(last ? RIO_RING_LAST : 0);
	descriptor->pages = cpu_to_le16(writer->pages);
	descriptor->entry_bytes = cpu_to_le16(writer->entry_bytes);
	descriptor->time = cpu_to_le64(writer->time);
	descriptor->latest_ctime = cpu_to_le64(rio_registry_latest_ctime(&fs->registry));
	descriptor->durable_seq = cpu_to_le64(rio_registry_durable(&fs->registry));
	descriptor->checksum = cpu_to_le64(rio_checksum((void *)descriptor + SUMMED_FROM,
							sizeof(*descriptor) - SUMMED_FROM, 0));
}

static void rio_segment_send(struct rio_segment_writer *writer, bool last)
{
	struct rio_epochs *epochs = writer->fs->epochs;
	unsigned int blocks = 1 + writer->pages;

	/* Every change was charged beforehand, but nothing may rest on that sum alone. */
	if (!writer->err && writer->position + blocks > READ_ONCE(epochs->tail) + epochs->blocks)
		writer->err = -ENOSPC;
	if (writer->err)
		return;
	rio_segment_seal(writer, last);
	if (last)
		writer->err = rio_ring_io_write_last(writer->fs->reserve, writer->position, blocks);
	else
		rio_ring_io_write(writer->fs->reserve, writer->position, blocks);
	writer->position += blocks;
}

static void rio_segment_advance(struct rio_segment_writer *writer)
{
	rio_segment_send(writer, false);
	rio_segment_start(writer);
}

void rio_segments_begin(struct rio_segment_writer *writer, struct rio_fs *fs, time64_t time)
{
	*writer = (struct rio_segment_writer){
		.fs = fs,
		.commit = rio_ring_head(fs),
		.position = rio_ring_head(fs),
		.time = time,
	};
	rio_segment_start(writer);
}

int rio_segments_end(struct rio_segment_writer *writer)
{
	rio_segment_send(writer, true);
	return writer->err;
}

static bool rio_segment_has_room(const struct rio_segment_writer *writer, size_t size)
{
	return writer->entry_bytes + size <= sizeof(writer->descriptor->entries);
}

void *rio_segment_add_entry(struct rio_segment_writer *writer, enum rio_ring_entry_type type,
			    size_t size, u64 id)
{
	struct rio_ring_entry *entry;

	size = ALIGN(size, RIO_RECORD_ALIGN);
	if (!rio_segment_has_room(writer, size))
		rio_segment_advance(writer);
	entry = (void *)writer->descriptor->entries + writer->entry_bytes;
	entry->type = cpu_to_le16(type);
	entry->size = cpu_to_le16(size);
	entry->id = cpu_to_le64(id);
	writer->entry_bytes += size;
	return entry;
}

bool rio_segment_has_room_for_page(const struct rio_segment_writer *writer)
{
	return writer->pages < writer->max_pages &&
	       rio_segment_has_room(writer, sizeof(struct rio_ring_page));
}

/* A segment in the ring's last block can hold no page. */
void rio_segment_make_room_for_page(struct rio_segment_writer *writer)
{
	while (!rio_segment_has_room_for_page(writer) && !writer->err)
		rio_segment_advance(writer);
}

void *rio_segment_next_page(const struct rio_segment_writer *writer)
{
	return page_address(writer->buffer[1 + writer->pages]);
}

void rio_segment_add_page(struct rio_segment_writer *writer, u64 id, pgoff_t index, u64 checksum)
{
	struct rio_ring_page *entry = rio_segment_add_entry(writer, RIO_RING_PAGE, sizeof(*entry), id);

	entry->index = cpu_to_le64(index);
	entry->checksum = cpu_to_le64(checksum);
	writer->pages++;
}
