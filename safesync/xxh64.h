/* SPDX-License-Identifier: GPL-2.0 */
#ifndef RIO_SAFESYNC_XXH64_H
#define RIO_SAFESYNC_XXH64_H

#include "base.h"

/* XXH64 with seed 0. @data is aligned to 8 bytes, and @size is a multiple of 8. */
__u64 rio_xxh64_words(const void *data, size_t size);

#endif
