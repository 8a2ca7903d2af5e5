/* SPDX-License-Identifier: GPL-2.0 */
/* Disks in memory, behind tools/device.h. They can vanish, fail and be traced. */
#ifndef RIO_TESTS_MEDIA_H
#define RIO_TESTS_MEDIA_H

#include "safesync/format.h"
#include "tools/reserve/device.h"

#define MIRRORS		3
#define LOWER_MEDIUM	MIRRORS		/* its first block is the marker */
#define MEDIA		(MIRRORS + 1)
#define STORED_BLOCKS	512		/* the rest read as zeros */
#define FOREVER		INT_MAX

struct medium {
	char blocks[STORED_BLOCKS][RIO_BLOCK_SIZE];
	bool absent;
	int lifetime;		/* writes and flushes until it fails */
};

struct event {
	int medium;
	bool is_flush;
	unsigned int block;
	char before[RIO_BLOCK_SIZE];
	char after[RIO_BLOCK_SIZE];
};

struct trace {
	struct event *events;
	size_t count;
};

extern struct medium media[MEDIA];
extern char *const medium_names[MEDIA];
extern int power_left;		/* writes and flushes until all of them fail */
extern struct trace *tracing;

void media_mend(void);
/* Takes the traced writes back, last first. */
void media_undo(const struct trace *trace);

#endif
