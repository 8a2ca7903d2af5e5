/* SPDX-License-Identifier: GPL-2.0 */
/* The same numbers from the same seed on every machine and C library. */
#ifndef WORKLOAD_RANDOM_H
#define WORKLOAD_RANDOM_H

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

/* SplitMix64, for which any seed is a good one. */
static inline uint64_t random_next(uint64_t *state)
{
	uint64_t bits = *state += 0x9e3779b97f4a7c15;

	bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
	bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
	return bits ^ bits >> 31;
}

/* No byte is zero, so data never passes for a hole. */
static inline void random_fill(unsigned char *buffer, size_t size, uint64_t seed)
{
	for (size_t done = 0; done < size; done += sizeof(uint64_t)) {
		uint64_t word = random_next(&seed) | 0x0101010101010101;

		if (size - done >= sizeof(word))
			memcpy(buffer + done, &word, sizeof(word));
		else
			memcpy(buffer + done, &word, size - done);
	}
}

#endif
