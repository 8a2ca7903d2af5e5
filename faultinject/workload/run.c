// SPDX-License-Identifier: GPL-2.0
/* Starts the workers, and keeps the model and the trace in step with them. */
#include <err.h>
#include <fcntl.h>
#include <linux/securebits.h>
#include <sched.h>
#include <semaphore.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "commands.h"
#include "scan.h"
#include "trace.h"
#include "worker.h"

struct shared {
	sem_t lock;		/* of the planner, its model and the trace */
	struct planner planner;
	struct handle handles[MAX_OBJECTS];
};

static void lock(struct shared *shared)
{
	while (sem_wait(&shared->lock))
		;
}

static const struct step *begin_step(struct shared *shared, unsigned int index, uint64_t limit)
{
	const struct step *step = NULL;

	lock(shared);
	if (shared->planner.begun < limit) {
		step = planner_begin(&shared->planner, index);
		trace_begin(index, step);
	}
	sem_post(&shared->lock);
	return step;
}

static void finish_step(struct shared *shared, unsigned int index, int64_t mtime, bool unsynced)
{
	lock(shared);
	trace_finish(index, mtime, unsynced);
	planner_finish(&shared->planner, index, mtime);
	sem_post(&shared->lock);
}

/* Only contents are remembered for unsynced steps, so one that drops privileges is synced. */
static bool stays_unsynced(const struct worker *worker, const struct step *step,
			   unsigned int percent)
{
	const struct object *file = &worker->model->object[step->object];

	return step->op->flags & OP_MAY_WAIT && step->salt % 100 < percent &&
	       !(file->mode & (S_ISUID | S_ISGID)) && !file->xattr[XATTR_CAPABILITY].present;
}

static void work(struct shared *shared, struct worker *worker, unsigned int index,
		 const struct arguments *arguments)
{
	const struct step *step;

	prctl(PR_SET_PDEATHSIG, SIGKILL);
	while ((step = begin_step(shared, index, arguments->steps))) {
		bool unsynced = stays_unsynced(worker, step, arguments->unsynced_percent);

		worker->durable = arguments->durable && !unsynced;
		worker_perform(worker, step);
		finish_step(shared, index, worker->mtime, unsynced);
	}
	_exit(STATUS_INTACT);
}

/* With descriptors in common, a worker can use a directory that another is moving. */
static pid_t fork_sharing_files(void)
{
	pid_t pid = syscall(SYS_clone, CLONE_FILES | SIGCHLD, NULL, NULL, NULL, 0);

	if (pid < 0)
		err(STATUS_TROUBLE, "cannot start a worker");
	return pid;
}

static void open_directories(struct shared *shared, int id, int parent_fd, const char *name)
{
	const struct object *objects = shared->planner.model->object;
	int fd = openat(parent_fd, name, O_DIRECTORY | O_NOATIME);

	if (fd < 0)
		err(STATUS_TROUBLE, "%s", name);
	shared->handles[id].fd = fd;
	for (int i = 0; i < NR_NAMES; i++)
		if (S_ISDIR(objects[objects[id].child[i]].mode))
			open_directories(shared, objects[id].child[i], fd, entry_names[i]);
}

static struct shared *new_shared(const struct arguments *arguments, struct model *model)
{
	struct shared *shared = mmap(NULL, sizeof(*shared), PROT_READ | PROT_WRITE,
				     MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	if (shared == MAP_FAILED || sem_init(&shared->lock, 1, 1))
		err(STATUS_TROUBLE, "cannot share memory with the workers");
	planner_init(&shared->planner, &arguments->settings, model);
	open_directories(shared, ROOT, AT_FDCWD, arguments->tree);
	return shared;
}

static int open_outside(const char *path)
{
	int fd;

	if (!path)
		return -1;
	fd = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0644);
	if (fd < 0)
		err(STATUS_TROUBLE, "%s", path);
	return fd;
}

static enum status wait_for_workers(const pid_t *pids, unsigned int count)
{
	int status = 0;

	while (!status && wait(&status) > 0)
		;
	if (!status)
		return STATUS_INTACT;
	if (WIFSIGNALED(status))
		warnx("a worker died: %s", strsignal(WTERMSIG(status)));
	for (unsigned int i = 0; i < count; i++)
		if (!waitpid(pids[i], NULL, WNOHANG))
			kill(pids[i], SIGKILL);
	if (WIFEXITED(status) && WEXITSTATUS(status) == STATUS_TROUBLE)
		return STATUS_TROUBLE;
	trace_failure();
	return STATUS_CORRUPT;
}

enum status command_run(const struct arguments *arguments)
{
	static unsigned char buffer[MAX_FILE_SIZE] __attribute__((__aligned__(PAGE)));
	struct model *model = model_new();
	struct worker worker = { .model = model, .buffer = buffer };
	pid_t pids[MAX_WORKERS];
	struct shared *shared;

	/* Workers create files as other users, and keep root's rights meanwhile. */
	if (prctl(PR_SET_SECUREBITS, SECBIT_NO_SETUID_FIXUP))
		err(STATUS_TROUBLE, "the workload must run as root");
	if (scan_tree(model, arguments->tree))
		errx(STATUS_TROUBLE, "%s must be empty, or as an earlier run left it",
		     arguments->tree);
	model_save(model, arguments->start);
	shared = new_shared(arguments, model);
	worker.handles = shared->handles;
	worker.outside = open_outside(arguments->outside);
	trace_open(arguments->trace, &arguments->settings);
	umask(0);
	puts("started");
	fflush(stdout);

	for (unsigned int i = 0; i < arguments->settings.workers; i++) {
		pids[i] = fork_sharing_files();
		if (!pids[i])
			work(shared, &worker, i, arguments);
	}
	return wait_for_workers(pids, arguments->settings.workers);
}
