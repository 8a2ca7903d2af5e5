/* SPDX-License-Identifier: GPL-2.0 */
/* One device of a reserve, and its pair of headers. */
#ifndef RIO_TOOLS_RESERVE_MIRROR_H
#define RIO_TOOLS_RESERVE_MIRROR_H

#include "safesync/format.h"
#include "tools/reserve/device.h"

enum header_status {
	HEADER_ABSENT,
	HEADER_DAMAGED,
	HEADER_TRUNCATED,	/* the device is smaller than it was */
	HEADER_TOO_NEW,
	HEADER_GOOD,
};

struct mirror {
	struct device device;
	struct rio_header header;	/* the copy that counts */
	enum header_status status;
	unsigned int copy;
	bool twin_differs;
};

void mirror_read_header(struct mirror *mirror);
/* Says why a header that is not HEADER_GOOD cannot be used. */
int mirror_explain(const struct mirror *mirror);
/* Gives the mirror @header, atomically. Sets the checksum. */
int mirror_write_header(struct mirror *mirror, const struct rio_header *header);
/* Makes the device a reserve no longer. */
int mirror_erase(struct mirror *mirror);

/* The place of @member in the header's list, or -1. NULL finds a vacancy. */
int header_find_member(const struct rio_header *header, const uint8_t *member);
bool header_has_member(const struct rio_header *header, unsigned int place);
/* Divides the mirrors, of which the smallest has @blocks, as a mount of the header's format does. */
void header_lay_out(struct rio_header *header, uint64_t blocks);

static inline bool header_is_mounted(const struct rio_header *header)
{
	return le32toh(header->state) == RIO_STATE_MOUNTED;
}

/* The ring of a clean reserve means nothing, and format 1 has none. */
static inline bool header_has_ring(const struct rio_header *header)
{
	return header_is_mounted(header) && le32toh(header->version) > RIO_OLDEST_FORMAT;
}

/* Every change made before it is on the lower disk. */
static inline int64_t header_checkpoint_time(const struct rio_header *header)
{
	return le64toh(header->alive_time ?: header->mount_time);
}

/* The latest reading of the clock that the header has. */
static inline int64_t header_latest_time(const struct rio_header *header)
{
	return MAX((int64_t)le64toh(header->mount_time), (int64_t)le64toh(header->alive_time));
}

#endif
