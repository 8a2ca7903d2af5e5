// SPDX-License-Identifier: GPL-2.0
/* XXH64, from its specification, for whole words only: the format sums nothing else. */
#include "xxh64.h"

#define PRIME_1	0x9e3779b185ebca87ULL
#define PRIME_2	0xc2b2ae3d27d4eb4fULL
#define PRIME_3	0x165667b19e3779f9ULL
#define PRIME_4	0x85ebca77c2b2ae63ULL
#define PRIME_5	0x27d4eb2f165667c5ULL

#define STRIPE_WORDS 4

static __u64 rotate(__u64 value, unsigned int bits)
{
	return value << bits | value >> (64 - bits);
}

static __u64 word_at(const void *data, size_t index)
{
	__u64 word;

	__builtin_memcpy(&word, (const char *)data + index * sizeof(word), sizeof(word));
	return word;
}

static __u64 mix(__u64 lane, __u64 word)
{
	return rotate(lane + word * PRIME_2, 31) * PRIME_1;
}

static __u64 fold(__u64 hash, __u64 lane)
{
	return (hash ^ mix(0, lane)) * PRIME_1 + PRIME_4;
}

static __u64 hash_stripes(const void *data, size_t words)
{
	__u64 a = PRIME_1 + PRIME_2, b = PRIME_2, c = 0, d = -PRIME_1;
	__u64 hash;

	for (size_t i = 0; i < words; i += STRIPE_WORDS) {
		a = mix(a, word_at(data, i));
		b = mix(b, word_at(data, i + 1));
		c = mix(c, word_at(data, i + 2));
		d = mix(d, word_at(data, i + 3));
	}
	hash = rotate(a, 1) + rotate(b, 7) + rotate(c, 12) + rotate(d, 18);
	return fold(fold(fold(fold(hash, a), b), c), d);
}

__u64 rio_xxh64_words(const void *data, size_t size)
{
	size_t words = size / sizeof(__u64);
	size_t striped = words - words % STRIPE_WORDS;
	__u64 hash = (striped ? hash_stripes(data, striped) : PRIME_5) + size;

	for (size_t i = striped; i < words; i++)
		hash = rotate(hash ^ mix(0, word_at(data, i)), 27) * PRIME_1 + PRIME_4;

	hash = (hash ^ hash >> 33) * PRIME_2;
	hash = (hash ^ hash >> 29) * PRIME_3;
	return hash ^ hash >> 32;
}
