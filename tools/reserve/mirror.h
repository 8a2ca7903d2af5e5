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

static inline bool header_is_mounted(const struct rio_header *header)
{
	return le32toh(header->state) == RIO_STATE_MOUNTED;
}

#endif
