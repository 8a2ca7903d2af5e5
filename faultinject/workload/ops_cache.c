// SPDX-License-Identifier: GPL-2.0
/* Operations that leave the tree as it is, and change what is open, cached or on disk. */
#include <fcntl.h>
#include <unistd.h>

#include "planner.h"
#include "worker.h"

static bool plan_file(struct planner *planner, struct step *step)
{
	step->object = pick_file(planner, &step->at);
	return step->object;
}

static bool plan_hold(struct planner *planner, struct step *step)
{
	return plan_file(planner, step) && !planner->model->object[step->object].held;
}

static void perform_hold(struct worker *worker, const struct step *step)
{
	worker->handles[step->object].fd = worker_open(worker, step->object, step->at, O_RDWR);
}

static void apply_hold(struct model *model, const struct step *step)
{
	model->object[step->object].held = true;
}

static bool plan_release(struct planner *planner, struct step *step)
{
	for (int i = 0; i < 16; i++) {
		const struct object *object;

		step->object = pick_below(planner, MAX_OBJECTS);
		object = &planner->model->object[step->object];
		if (S_ISREG(object->mode) && object->held)
			return true;
	}
	return false;
}

static void perform_release(struct worker *worker, const struct step *step)
{
	worker_unmap(worker, step->object);
	MUST(worker, close(worker->handles[step->object].fd));
}

static void apply_release(struct model *model, const struct step *step)
{
	model->object[step->object].held = false;
	model->object[step->object].linkable = false;
	model_free_if_unused(model, step->object);
}

static void perform_evict(struct worker *worker, const struct step *step)
{
	int fd = worker_open(worker, step->object, step->at, O_RDONLY);

	posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
	worker_close(worker, fd, step->at);
}

static void perform_fsync(struct worker *worker, const struct step *step)
{
	int fd = worker_open(worker, step->object, step->at, O_RDONLY);

	MUST(worker, step->salt % 2 ? fsync(fd) : fdatasync(fd));
	worker_close(worker, fd, step->at);
}

static bool plan_nothing(struct planner *planner, struct step *step)
{
	return true;
}

static void perform_syncfs(struct worker *worker, const struct step *step)
{
	MUST(worker, syncfs(worker->handles[ROOT].fd));
}

/* Makes the lower journal commit, as any other program on that file system might. */
static void perform_commit(struct worker *worker, const struct step *step)
{
	MUST(worker, pwrite(worker->outside, &step->salt, sizeof(step->salt), step->number));
	MUST(worker, step->salt % 2 ? fsync(worker->outside) : syncfs(worker->outside));
}

const struct op cache_ops[] = {
	{ "hold", 15, 0, plan_hold, perform_hold, apply_hold },
	{ "release", 40, 0, plan_release, perform_release, apply_release },
	{ "evict", 15, 0, plan_file, perform_evict, NULL },
	{ "fsync", 15, 0, plan_file, perform_fsync, NULL },
	{ "syncfs", 2, 0, plan_nothing, perform_syncfs, NULL },
	{ "commit", 8, 0, plan_nothing, perform_commit, NULL },
	{}
};
