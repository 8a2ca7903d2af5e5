/* SPDX-License-Identifier: GPL-2.0 */
#ifndef RIO_SAFESYNC_XXH64_H
#define RIO_SAFESYNC_XXH64_H

#include "base.h"
#include "format.h"

/* XXH64 with seed 0. @data is aligned to 8 bytes, and @size is a multiple of 8. */
__u64 rio_xxh64_words(const void *data, size_t size);

/* Headers and segments both open with a magic number and this checksum of the rest. */
static inline __le64 rio_block_checksum(const void *block)
{
	const size_t skip = offsetof(struct rio_segment, uuid);

	return rio_le64(rio_xxh64_words((const char *)block + skip, RIO_BLOCK_SIZE - skip));
}

#endif
