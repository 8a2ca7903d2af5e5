// SPDX-License-Identifier: GPL-2.0
#include <fcntl.h>

#include "tools/ring/entry.h"

static bool decode_file(const struct rio_ring_file *raw, size_t size, struct ring_entry *entry)
{
	if (size <= sizeof(*raw) || !memchr(raw->label, 0, size - sizeof(*raw)))
		return false;
	entry->label = raw->label;
	entry->slot = (struct slot){
		.id = entry->id,
		.ref = raw->ref,
		.size = le64toh(raw->size),
		.cut = RIO_NO_CUT,
		.hole_start = le64toh(raw->hole_start),
		.hole_end = le64toh(raw->hole_end),
		.sealed = true,
	};
	return raw->ref.handle_size && slot_is_possible(&entry->slot) &&
	       decode_time(raw->atime, &entry->slot.times[0]) &&
	       decode_time(raw->mtime, &entry->slot.times[1]);
}

static bool decode_range(const struct rio_ring_range *raw, size_t size, struct ring_entry *entry)
{
	if (size != sizeof(*raw))
		return false;
	entry->mode = le32toh(raw->entry.mode);
	entry->offset = le64toh(raw->offset);
	entry->length = le64toh(raw->length);
	if (entry->type == RIO_RING_CUT)
		return entry->offset <= RIO_NO_CUT;
	return entry->mode & FALLOC_FL_KEEP_SIZE &&
	       is_range(&(struct rio_range){ raw->offset, raw->length });
}

static bool decode_page(const struct rio_ring_page *raw, size_t size, struct ring_entry *entry)
{
	if (size != sizeof(*raw))
		return false;
	entry->index = le64toh(raw->index);
	entry->checksum = le64toh(raw->checksum);
	return entry->index <= INT64_MAX / RIO_BLOCK_SIZE;
}

static bool decode_body(const void *raw, size_t size, struct ring_entry *entry)
{
	switch (entry->type) {
	case RIO_RING_FILE:
		return decode_file(raw, size, entry);
	case RIO_RING_CUT:
	case RIO_RING_RANGE:
		return decode_range(raw, size, entry);
	case RIO_RING_PAGE:
		return decode_page(raw, size, entry);
	case RIO_RING_GONE:
		return size == sizeof(struct rio_ring_entry);
	default:
		return false;
	}
}

bool next_ring_entry(struct bytes *rest, struct ring_entry *entry)
{
	const struct rio_ring_entry *raw = (const void *)rest->data;
	size_t size;

	if (rest->size < sizeof(*raw))
		return false;
	size = le16toh(raw->size);
	*entry = (struct ring_entry){ .type = le16toh(raw->type), .id = le64toh(raw->id) };
	if (size > rest->size || size % RIO_RECORD_ALIGN || entry->id < RIO_FIRST_OBJECT_ID ||
	    !decode_body(raw, size, entry))
		return false;
	rest->data += size;
	rest->size -= size;
	return true;
}
