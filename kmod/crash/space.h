/* SPDX-License-Identifier: GPL-2.0 */
/* Page tables that share nothing with the kernel's. */
#ifndef RIO_CRASH_SPACE_H
#define RIO_CRASH_SPACE_H

#include <linux/types.h>

enum rio_mapping {
	RIO_MAP_CODE,
	RIO_MAP_CONSTANT,
	RIO_MAP_DATA,
	RIO_MAP_REGISTERS,
};

struct rio_space {
	u64 *root;
	struct list_head tables;
	int error;		/* of the first call that failed, so that one check will do */
};

void rio_space_init(struct rio_space *space);
void rio_space_destroy(struct rio_space *space);

/* The last-level entry for @address, or NULL. */
u64 *rio_space_entry(struct rio_space *space, unsigned long address);
/* Maps at @address what the kernel has at @memory. */
void rio_space_map_at(struct rio_space *space, unsigned long address, const void *memory,
		      size_t size, enum rio_mapping mapping);

static inline void rio_space_map(struct rio_space *space, const void *memory, size_t size,
				 enum rio_mapping mapping)
{
	rio_space_map_at(space, (unsigned long)memory, memory, size, mapping);
}

/* Write-protects the tables against the kernel. Nothing can be mapped afterwards. */
int rio_space_protect(struct rio_space *space);

#endif
