// SPDX-License-Identifier: GPL-2.0
#include <sys/stat.h>
#include <time.h>

#include "tools/lib/report.h"
#include "tools/lib/sysfs.h"

#define REPORTS		"/run/rio"
#define NUMBERS		"%u %" PRId64 " %" PRId64 " %" PRIu64 " %" PRIu64 " %" PRIu64

void report_save(const struct report *report, const char *uuid)
{
	mode_t mask = umask(022);
	char path[PATH_MAX];
	FILE *file;

	mkdir(REPORTS, 0755);
	snprintf(path, sizeof(path), REPORTS "/%s", uuid);
	file = fopen(path, "we");
	umask(mask);
	if (!file)
		return;
	fprintf(file, NUMBERS " %s\n", report->outcome, time(NULL), report->safe_time,
		report->bytes, report->files, report->changes, report->cause);
	fclose(file);
}

struct report report_load(const char *uuid)
{
	struct report report = {};

	if (sscanf(read_value(REPORTS "/%s", uuid).s, NUMBERS " %31[^\n]", &report.outcome,
		   &report.time, &report.safe_time, &report.bytes, &report.files, &report.changes,
		   report.cause) < 6)
		report.outcome = REPORT_NONE;
	return report;
}
