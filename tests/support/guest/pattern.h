/* SPDX-License-Identifier: GPL-2.0 */
/* Test data in which no two words are alike, and which is cheap to make under emulation. */
#ifndef RIO_TESTS_PATTERN_H
#define RIO_TESTS_PATTERN_H

#include <stddef.h>
#include <stdint.h>

static inline void make_pattern(uint64_t *words, uint64_t offset, size_t bytes)
{
	size_t i;

	for (i = 0; i < bytes / sizeof(*words); i++)
		words[i] = ~(offset + i * sizeof(*words));
}

#endif
