/* SPDX-License-Identifier: GPL-2.0 */
/* Folds the ring's entries into the latest state of each file, and an index of its pages. */
#ifndef RIO_TOOLS_RING_FILES_H
#define RIO_TOOLS_RING_FILES_H

#include "tools/dump/area.h"
#include "tools/ring/entry.h"

/* A call of fallocate(2). */
struct ring_range {
	uint32_t mode;
	struct rio_range range;
};

/* The pages from @first up to @end lose the images that they had before the place @when. */
struct erasure {
	uint64_t first;
	uint64_t end;
	uint32_t when;
};

/* It means what a dump's slot, fallocate records and pages do. */
struct ring_file {
	struct slot slot;
	char *label;
	struct ring_range *ranges;	/* the oldest first */
	size_t range_count;
	struct erasure *erasures;	/* likewise */
	size_t erasure_count;
	uint32_t since;			/* the place of its first entry */
};

struct ring_files {
	struct ring_file **list;	/* by id */
	size_t count;
	struct saved_page *pages;	/* those that begin below their file's size, by id and index */
	size_t page_count;

	void *by_id;
	size_t pages_when_pruned;
};

/*
 * Takes the entries in order. A place counts blocks from the ring's tail, and @place is that of
 * the first page that does not precede the entry. Fails silently if the file is unknown.
 */
bool ring_files_add(struct ring_files *files, const struct ring_entry *entry, uint32_t place);
/* Fills in the list and the pages. The tail is in block @tail of a ring of @blocks. */
void ring_files_finish(struct ring_files *files, uint64_t tail, uint64_t blocks);
void ring_files_free(struct ring_files *files);

#endif
