// SPDX-License-Identifier: GPL-2.0
#include <err.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/io.h>
#include <unistd.h>

#include "status.h"
#include "trace.h"

#define MAX_LINE	80

static int trace_fd = -1;
static unsigned short trace_port;

static void __attribute__((__format__(printf, 1, 2))) emit(const char *format, ...)
{
	char line[MAX_LINE];
	va_list arguments;
	int length;

	va_start(arguments, format);
	length = vsnprintf(line, sizeof(line), format, arguments);
	va_end(arguments);
	if (trace_fd < 0)
		outsb(trace_port, line, length);
	else if (write(trace_fd, line, length) != length)
		err(STATUS_TROUBLE, "cannot write the trace");
}

void trace_open(const char *destination, const struct settings *settings)
{
	if (sscanf(destination, "port:%hi", (short *)&trace_port) == 1) {
		if (ioperm(trace_port, 1, 1))
			err(STATUS_TROUBLE, "%s", destination);
	} else {
		trace_fd = open(destination, O_WRONLY | O_CREAT | O_TRUNC | O_APPEND, 0644);
		if (trace_fd < 0)
			err(STATUS_TROUBLE, "%s", destination);
	}
	emit("rio-workload %" PRIx64 " %" PRIx64 " %x\n", settings->seed, settings->ops,
	     settings->workers);
}

void trace_begin(unsigned int worker, const struct step *step)
{
	emit("+%u %s\n", worker, step->op->name);
}

void trace_finish(unsigned int worker, int64_t mtime, bool unsynced)
{
	char sign = unsynced ? '~' : '-';

	if (mtime == ANY_TIME)
		emit("%c%u\n", sign, worker);
	else
		emit("%c%u %" PRIx64 "\n", sign, worker, mtime);
}

void trace_failure(void)
{
	emit("!\n");
}

static bool read_line(FILE *file, char *line)
{
	return fgets(line, MAX_LINE, file) && (strchr(line, '\n') || !feof(file));
}

static bool parse_settings(const char *line, struct settings *settings)
{
	return sscanf(line, "rio-workload %" SCNx64 " %" SCNx64 " %x", &settings->seed,
		      &settings->ops, &settings->workers) == 3 &&
	       settings->workers <= MAX_WORKERS && settings->ops &&
	       op_by_number(63 - __builtin_clzll(settings->ops));
}

static bool replay_line(struct planner *planner, const char *line, bool verbose)
{
	uint64_t mtime = ANY_TIME;
	char name[MAX_LINE];
	const struct step *step;
	unsigned int worker;

	if (sscanf(line, "+%u %s", &worker, name) == 2)
		return worker < planner->settings.workers && !planner->in_flight[worker].op &&
		       !strcmp(planner_begin(planner, worker)->op->name, name);
	if (sscanf(line, "%*1[-~]%u %" SCNx64, &worker, &mtime) < 1 ||
	    worker >= planner->settings.workers || !planner->in_flight[worker].op)
		return false;
	step = &planner->in_flight[worker];
	if (verbose)
		printf("%s%s\n", step_describe(step), *line == '~' ? ", unsynced" : "");
	if (*line == '~')
		model_keep_version(planner->model, step->object, step->op->flags & OP_TEARS,
				   step_hole(step));
	else if (step->op->flags & OP_STAMPS)
		model_forget_versions(planner->model, step->object);
	planner_finish(planner, worker, mtime);
	return true;
}

bool trace_replay(const char *path, struct planner *planner, struct model *model, bool verbose)
{
	FILE *file = fopen(path, "r");
	struct settings settings;
	char line[MAX_LINE];
	bool failed = false;

	if (!file)
		err(STATUS_TROUBLE, "%s", path);
	if (!read_line(file, line) || !parse_settings(line, &settings))
		errx(STATUS_TROUBLE, "%s does not begin as a trace does", path);
	planner_init(planner, &settings, model);
	for (unsigned long number = 2; !failed && read_line(file, line); number++) {
		failed = strchr(line, '!');
		if (!failed && !replay_line(planner, line, verbose))
			errx(STATUS_TROUBLE, "%s:%lu does not follow from this starting state",
			     path, number);
	}
	fclose(file);
	return !failed;
}
