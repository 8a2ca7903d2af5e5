/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The checksums taken in RAM. Replay refuses whatever has a wrong one, however
 * sound it is, so a kernel that can no longer sum must go down before it
 * publishes any. Only the call in flight is then missing.
 */
#ifndef RIO_MEM_CHECKSUM_H
#define RIO_MEM_CHECKSUM_H

#include <linux/types.h>

int rio_checksum_init(void);

/* XXH64. Panics if the kernel's has been damaged. */
u64 rio_checksum(const void *data, size_t size, u64 seed);
/* For what has been stored but not yet published. Panics unless replay would accept it. */
void rio_checksum_verify(const void *data, size_t size, u64 seed, u64 checksum);

#endif
