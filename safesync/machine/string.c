// SPDX-License-Identifier: GPL-2.0
/* The functions that a compiler may call even in freestanding code. */
#include "../base.h"

void *memcpy(void *to, const void *from, size_t size)
{
	size_t words = size / 8, bytes = size % 8;
	void *next = to;

	asm volatile("rep movsq" : "+D"(next), "+S"(from), "+c"(words) : : "memory");
	asm volatile("rep movsb" : "+D"(next), "+S"(from), "+c"(bytes) : : "memory");
	return to;
}

void *memset(void *to, int byte, size_t size)
{
	void *next = to;

	asm volatile("rep stosb" : "+D"(next), "+c"(size) : "a"(byte) : "memory");
	return to;
}

int memcmp(const void *left, const void *right, size_t size)
{
	const __u8 *a = left, *b = right;

	for (size_t i = 0; i < size; i++) {
		if (a[i] != b[i])
			return a[i] - b[i];
	}
	return 0;
}
