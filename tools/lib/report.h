/* SPDX-License-Identifier: GPL-2.0 */
/* What a mount had to recover, kept in /run for rioctl status. */
#ifndef RIO_TOOLS_LIB_REPORT_H
#define RIO_TOOLS_LIB_REPORT_H

#include "tools/lib/base.h"

enum report_outcome {
	REPORT_NONE = 0,
	REPORT_REPLAYED = 1,
	REPORT_NO_DUMP = 2,
};

struct report {
	enum report_outcome outcome;
	int64_t time;		/* when it was saved */
	int64_t safe_time;	/* every change made before it is there */
	uint64_t bytes;
	uint64_t files;
	uint64_t changes;
	char cause[32];
};

/* @uuid is the reserve's. A mount does not fail for want of a report, so this is silent. */
void report_save(const struct report *report, const char *uuid);
struct report report_load(const char *uuid);

#endif
