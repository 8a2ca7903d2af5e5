/* SPDX-License-Identifier: GPL-2.0 */
/* One of the processes that perform steps. They share a table of descriptors. */
#ifndef WORKLOAD_WORKER_H
#define WORKLOAD_WORKER_H

#include <errno.h>
#include <liburing.h>
#include <string.h>

#include "step.h"

/* What the workers know about an object that the checker need not. */
struct handle {
	int fd;			/* while the object is held */
	uint64_t birth;		/* tells it from earlier objects with its index */
};

struct mapping {
	unsigned char *address;
	uint64_t birth;
};

struct worker {
	const struct model *model;	/* other workers change all but this step's part */
	struct handle *handles;
	const struct step *step;
	int outside;		/* a file for forcing commits, or -1 */
	bool durable;		/* this step is synced before it counts as finished */
	int64_t mtime;		/* of the step's object afterwards */
	unsigned char *buffer;	/* page-aligned, of MAX_FILE_SIZE */
	struct mapping mappings[MAX_OBJECTS];
	struct io_uring ring;
	bool has_ring;
};

void worker_fail(const struct worker *worker, const char *format, ...)
	__attribute__((__noreturn__, __format__(printf, 2, 3)));

/* Every planned call must succeed. */
static inline long worker_require(const struct worker *worker, long result, const char *call)
{
	if (result < 0)
		worker_fail(worker, "%s: %s", call, strerror(errno));
	return result;
}

#define MUST(worker, call)	worker_require(worker, call, #call)

static inline int worker_dir(const struct worker *worker, struct place place)
{
	return worker->handles[place.dir].fd;
}

int worker_open(struct worker *worker, int id, struct place place, int flags);
void worker_close(struct worker *worker, int fd, struct place place);
void worker_note_mtime(struct worker *worker, int fd);
void worker_set_fsetid(struct worker *worker, bool enabled);
unsigned char *worker_map(struct worker *worker, int id, int fd);
void worker_unmap(struct worker *worker, int id);
void worker_perform(struct worker *worker, const struct step *step);

#endif
