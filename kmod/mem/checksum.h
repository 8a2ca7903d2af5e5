/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The checksums that are taken in RAM. Replay refuses anything with a wrong
 * checksum, even if the data is sound. So a kernel whose checksum code has been
 * damaged must panic before it publishes one, which loses only the call in
 * flight.
 */
#ifndef RIO_MEM_CHECKSUM_H
#define RIO_MEM_CHECKSUM_H

#include <linux/types.h>

int rio_checksum_init(void);

/* XXH64. Panics if the kernel's has been damaged. */
u64 rio_checksum(const void *data, size_t size, u64 seed);
/* Reads back what has been stored but not yet published, and panics unless it has @checksum. */
void rio_checksum_verify(const void *data, size_t size, u64 seed, u64 checksum);

#endif
