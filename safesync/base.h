/* SPDX-License-Identifier: GPL-2.0 */
/* The little that safe sync needs, whether built alone, into rio.ko or into a host test. */
#ifndef RIO_SAFESYNC_BASE_H
#define RIO_SAFESYNC_BASE_H

#include <linux/types.h>

#ifdef __KERNEL__
#include <asm/byteorder.h>
#include <linux/stddef.h>

#define rio_le32(value)		cpu_to_le32(value)
#define rio_le64(value)		cpu_to_le64(value)
#else
#include <stdbool.h>
#include <stddef.h>

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "safe sync is for x86");
#define rio_le32(value)		((__le32)(value))
#define rio_le64(value)		((__le64)(value))
#endif

static inline __u64 rio_lesser(__u64 a, __u64 b)
{
	return a < b ? a : b;
}

#endif
