// SPDX-License-Identifier: GPL-2.0
#include <linux/cache.h>
#include <linux/hash.h>
#include <linux/panic.h>
#include <linux/xxhash.h>

#include "checksum.h"

/* XXH64 loops over stripes of this size, and has other code for each size of remainder. */
#define STRIPE		32
#define SAMPLE_SEED	GOLDEN_RATIO_64

static u8 sample[3 * STRIPE] __ro_after_init;
/* answers[n] is the checksum of the sample's first n bytes, taken while the kernel was sound. */
static u64 answers[sizeof(sample)] __ro_after_init;

int rio_checksum_init(void)
{
	for (size_t size = 0; size < sizeof(sample); size++) {
		answers[size] = xxh64(sample, size, SAMPLE_SEED);
		sample[size] = answers[size];
	}
	return 0;
}

/* Not inlined, so that a test can skip every check with one probe and show what they prevent. */
noinline void rio_checksum_verify(const void *data, size_t size, u64 seed, u64 checksum)
{
	if (xxh64(data, size, seed) != checksum)
		panic("rio: a checksum came out wrong, so the kernel's code or memory is damaged");
}

u64 rio_checksum(const void *data, size_t size, u64 seed)
{
	size_t alike = size < sizeof(sample) ? size : 2 * STRIPE + size % STRIPE;
	u64 checksum = xxh64(data, size, seed);

	/*
	 * The sample takes the same paths through xxh64() as @data did. It is
	 * summed afterwards: had it come first, damage just after it would go
	 * unnoticed.
	 */
	rio_checksum_verify(sample, alike, SAMPLE_SEED, answers[alike]);
	return checksum;
}
