/* SPDX-License-Identifier: GPL-2.0 */
/* Visits the entries of a registry that may be damaged, always in the same order. */
#ifndef RIO_SAFESYNC_WALK_H
#define RIO_SAFESYNC_WALK_H

#include "base.h"
#include "format.h"
#include "registry.h"

struct rio_memory {
	/* Copies the page at a physical address. False if it is not RAM, or faults. */
	bool (*read_page)(const struct rio_memory *memory, __u64 address, void *to);
};

struct rio_walk {
	const struct rio_memory *memory;
	__u64 lost;
	unsigned int named;
	struct rio_loss losses[RIO_NAMED_LOSSES];
	unsigned int next_directory;
	unsigned int next_table;
	unsigned int next_entry;
	struct rio_registry_root root;
	__u64 directory[RIO_DIRECTORY_LINKS];
	struct rio_registry_entry table[RIO_TABLE_ENTRIES];
};

void rio_walk_start(struct rio_walk *walk, const struct rio_memory *memory, __u64 root);
/* Copies the next registered page to @page and returns its entry, or NULL at the end. */
const struct rio_registry_entry *rio_walk_next(struct rio_walk *walk, void *page);

#endif
