// SPDX-License-Identifier: GPL-2.0
#include <fcntl.h>
#include <linux/capability.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "status.h"
#include "worker.h"

void worker_fail(const struct worker *worker, const char *format, ...)
{
	char text[256];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	fprintf(stderr, "%s: %s\n", step_describe(worker->step), text);
	_exit(STATUS_CORRUPT);
}

/* @flags count only if the object is reached by name. Access times are left alone. */
int worker_open(struct worker *worker, int id, struct place place, int flags)
{
	if (!place.dir)
		return worker->handles[id].fd;
	return MUST(worker, openat(worker_dir(worker, place), entry_names[place.name],
				   flags | O_NOATIME | O_NOFOLLOW));
}

void worker_close(struct worker *worker, int fd, struct place place)
{
	if (place.dir)
		MUST(worker, close(fd));
}

void worker_note_mtime(struct worker *worker, int fd)
{
	struct stat status;

	MUST(worker, fstat(fd, &status));
	worker->mtime = time_to_ns(status.st_mtim);
}

/* Without CAP_FSETID, changing a file's contents clears its set-ID bits. */
void worker_set_fsetid(struct worker *worker, bool enabled)
{
	struct __user_cap_header_struct header = { .version = _LINUX_CAPABILITY_VERSION_3 };
	struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3];

	MUST(worker, syscall(SYS_capget, &header, sets));
	sets[0].effective &= ~CAP_TO_MASK(CAP_FSETID);
	if (enabled)
		sets[0].effective |= CAP_TO_MASK(CAP_FSETID);
	MUST(worker, syscall(SYS_capset, &header, sets));
}

/* Mappings outlive their step, so that later stores find pages already mapped. */
unsigned char *worker_map(struct worker *worker, int id, int fd)
{
	struct mapping *mapping = &worker->mappings[id];

	if (mapping->birth != worker->handles[id].birth)
		worker_unmap(worker, id);
	if (!mapping->address) {
		mapping->address = mmap(NULL, MAX_FILE_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED,
					fd, 0);
		if (mapping->address == MAP_FAILED)
			worker_fail(worker, "mmap: %s", strerror(errno));
		mapping->birth = worker->handles[id].birth;
	}
	return mapping->address;
}

void worker_unmap(struct worker *worker, int id)
{
	struct mapping *mapping = &worker->mappings[id];

	if (mapping->address)
		MUST(worker, munmap(mapping->address, MAX_FILE_SIZE));
	mapping->address = NULL;
}

static void sync_directories(struct worker *worker, const struct step *step)
{
	if (step->at.dir)
		MUST(worker, fsync(worker_dir(worker, step->at)));
	if (step->to.dir && step->to.dir != step->at.dir)
		MUST(worker, fsync(worker_dir(worker, step->to)));
}

void worker_perform(struct worker *worker, const struct step *step)
{
	worker->step = step;
	worker->mtime = ANY_TIME;
	step->op->perform(worker, step);
	if (worker->durable && step->op->flags & OP_NAMES)
		sync_directories(worker, step);
}
