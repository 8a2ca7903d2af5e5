/* SPDX-License-Identifier: GPL-2.0 */
#ifndef RIO_TOOLS_RESERVE_CHECKSUM_H
#define RIO_TOOLS_RESERVE_CHECKSUM_H

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "safesync/format.h"

/* A header's or a segment's checksum covers what follows it. */
static inline __u64 block_checksum(const void *block)
{
	const size_t skip = offsetof(struct rio_header, version);

	return XXH64((const char *)block + skip, RIO_BLOCK_SIZE - skip, 0);
}

static inline __u64 page_checksum(const void *page)
{
	return XXH64(page, RIO_BLOCK_SIZE, 0);
}

#endif
