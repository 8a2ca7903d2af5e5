// SPDX-License-Identifier: GPL-2.0
/* Operations on names. */
#include <fcntl.h>
#include <stdio.h>
#include <sys/fsuid.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "acl.h"
#include "planner.h"
#include "random.h"
#include "worker.h"

#define MAX_DIRECTORIES	12
#define MAX_TARGET	1000	/* XFS allows 1023 bytes */

static bool is_dir(const struct model *model, int id)
{
	return S_ISDIR(model->object[id].mode);
}

static bool plan_new(struct planner *planner, struct step *step, mode_t type)
{
	step->object = pick_unused(planner);
	step->at = pick_destination(planner);
	step->mode = type | pick_below(planner, ACCESSPERMS + 1);
	step->uid = pick_id(planner);
	step->gid = pick_id(planner);
	return step->object && !model_lookup(planner->model, step->at);
}

static void begin_new(struct worker *worker, const struct step *step)
{
	worker->handles[step->object].birth = step->number;
	setfsuid(step->uid);
	setfsgid(step->gid);
}

static void end_new(void)
{
	setfsuid(0);
	setfsgid(0);
}

static void end_named(struct worker *worker, const struct step *step)
{
	struct stat status;

	end_new();
	MUST(worker, fstatat(worker_dir(worker, step->at), entry_names[step->at.name], &status,
			     AT_SYMLINK_NOFOLLOW));
	worker->mtime = time_to_ns(status.st_mtim);
}

static struct object *new_object(struct model *model, const struct step *step)
{
	const struct object *dir = &model->object[step->at.dir];
	struct object *object = &model->object[step->object];

	*object = (struct object){
		.mode = step->mode,
		.uid = step->uid,
		.gid = dir->mode & S_ISGID ? dir->gid : step->gid,
		.rdev = step->rdev,
		.atime = ANY_CLOCK_TIME,
		.held = step->variant || S_ISDIR(step->mode),
	};
	if (S_ISDIR(step->mode))
		object->mode |= dir->mode & S_ISGID;
	acl_inherit(object, dir);
	return object;
}

static void apply_new(struct model *model, const struct step *step)
{
	new_object(model, step);
	model_set_entry(model, step->at, step->object);
}

static bool plan_create(struct planner *planner, struct step *step)
{
	step->variant = pick_one_in(planner, 4);	/* keep it open */
	return plan_new(planner, step, S_IFREG);
}

static void perform_create(struct worker *worker, const struct step *step)
{
	int fd;

	begin_new(worker, step);
	fd = MUST(worker, openat(worker_dir(worker, step->at), entry_names[step->at.name],
				 O_CREAT | O_EXCL | O_RDWR | O_NOATIME, step->mode));
	end_named(worker, step);
	if (step->variant)
		worker->handles[step->object].fd = fd;
	else
		MUST(worker, close(fd));
}

static bool plan_mkdir(struct planner *planner, struct step *step)
{
	int directories = 0;

	for (int id = ROOT; id < MAX_OBJECTS; id++)
		directories += is_dir(planner->model, id);
	return directories < MAX_DIRECTORIES && plan_new(planner, step, S_IFDIR);
}

static void perform_mkdir(struct worker *worker, const struct step *step)
{
	begin_new(worker, step);
	MUST(worker, mkdirat(worker_dir(worker, step->at), entry_names[step->at.name], step->mode));
	end_named(worker, step);
	worker->handles[step->object].fd = worker_open(worker, step->object, step->at, O_DIRECTORY);
}

/* The nodes are never opened. Major 60 is set aside for local use. */
static bool plan_mknod(struct planner *planner, struct step *step)
{
	static const mode_t types[] = { S_IFIFO, S_IFSOCK, S_IFCHR, S_IFBLK };
	mode_t type = types[pick_below(planner, ARRAY_SIZE(types))];

	if (S_ISCHR(type) || S_ISBLK(type))
		step->rdev = makedev(60, pick_below(planner, 70000));
	return plan_new(planner, step, type);
}

static void perform_mknod(struct worker *worker, const struct step *step)
{
	begin_new(worker, step);
	MUST(worker, mknodat(worker_dir(worker, step->at), entry_names[step->at.name], step->mode,
			     step->rdev));
	end_named(worker, step);
}

static bool plan_symlink(struct planner *planner, struct step *step)
{
	bool fits = plan_new(planner, step, S_IFLNK);

	step->mode |= ACCESSPERMS;
	step->length = 1 + pick_below(planner, pick_one_in(planner, 2) ? 50 : MAX_TARGET);
	return fits;
}

static void perform_symlink(struct worker *worker, const struct step *step)
{
	random_fill(worker->buffer, step->length, step->salt);
	worker->buffer[step->length] = '\0';
	begin_new(worker, step);
	MUST(worker, symlinkat((char *)worker->buffer, worker_dir(worker, step->at),
			       entry_names[step->at.name]));
	end_named(worker, step);
}

static void apply_symlink(struct model *model, const struct step *step)
{
	apply_new(model, step);
	model->object[step->object].size = step->length;
	random_fill(model->data[step->object], step->length, step->salt);
}

static bool plan_tmpfile(struct planner *planner, struct step *step)
{
	return plan_new(planner, step, S_IFREG);
}

static void perform_tmpfile(struct worker *worker, const struct step *step)
{
	int fd;

	begin_new(worker, step);
	fd = MUST(worker, openat(worker_dir(worker, step->at), ".", O_TMPFILE | O_RDWR | O_NOATIME,
				 step->mode));
	end_new();
	worker_note_mtime(worker, fd);
	worker->handles[step->object].fd = fd;
}

static void apply_tmpfile(struct model *model, const struct step *step)
{
	struct object *file = new_object(model, step);

	file->held = true;
	file->linkable = true;
}

static bool plan_link_tmpfile(struct planner *planner, struct step *step)
{
	for (int id = ROOT; id < MAX_OBJECTS && !step->object; id++)
		if (planner->model->object[id].linkable && pick_one_in(planner, 2))
			step->object = id;
	step->to = pick_destination(planner);
	return step->object && !model_lookup(planner->model, step->to);
}

static void perform_link_tmpfile(struct worker *worker, const struct step *step)
{
	MUST(worker, linkat(worker->handles[step->object].fd, "", worker_dir(worker, step->to),
			    entry_names[step->to.name], AT_EMPTY_PATH));
}

static void apply_link_tmpfile(struct model *model, const struct step *step)
{
	model_set_entry(model, step->to, step->object);
}

/*
 * Link, unlink and rename reserve only their names, not the file. So another worker may
 * change the file at the same time, which is a race worth testing.
 */
static bool plan_unlink(struct planner *planner, struct step *step)
{
	int id;

	step->at = pick_place(planner);
	id = model_lookup(planner->model, step->at);
	return id && !is_dir(planner->model, id);
}

static void perform_unlink(struct worker *worker, const struct step *step)
{
	MUST(worker, unlinkat(worker_dir(worker, step->at), entry_names[step->at.name], 0));
}

static void apply_remove(struct model *model, const struct step *step)
{
	int id = model_lookup(model, step->at);

	model_set_entry(model, step->at, NONE);
	model_free_if_unused(model, id);
}

static bool plan_link(struct planner *planner, struct step *step)
{
	step->to = pick_destination(planner);
	return plan_unlink(planner, step) && !model_lookup(planner->model, step->to);
}

static void perform_link(struct worker *worker, const struct step *step)
{
	MUST(worker, linkat(worker_dir(worker, step->at), entry_names[step->at.name],
			    worker_dir(worker, step->to), entry_names[step->to.name], 0));
}

static void apply_link(struct model *model, const struct step *step)
{
	model_set_entry(model, step->to, model_lookup(model, step->at));
}

static bool plan_rmdir(struct planner *planner, struct step *step)
{
	step->at = pick_directory_name(planner);
	step->object = model_lookup(planner->model, step->at);
	return is_dir(planner->model, step->object) && model_is_empty(planner->model, step->object);
}

static void perform_rmdir(struct worker *worker, const struct step *step)
{
	MUST(worker, unlinkat(worker_dir(worker, step->at), entry_names[step->at.name],
			      AT_REMOVEDIR));
	MUST(worker, close(worker->handles[step->object].fd));
}

/* Notes that the step moves @id into @dir, unless that would make a loop. */
static bool plan_move(const struct model *model, int id, int dir, int *moved)
{
	if (!is_dir(model, id))
		return true;
	*moved = id;
	return !model_contains(model, id, dir);
}

static bool plan_two_names(struct planner *planner, struct step *step)
{
	const struct model *model = planner->model;
	bool directories = pick_one_in(planner, 4);
	int source;

	step->at = directories ? pick_directory_name(planner) : pick_place(planner);
	step->to = directories && pick_one_in(planner, 2) ? pick_directory_name(planner) :
							    pick_destination(planner);
	source = model_lookup(model, step->at);
	return source && source != model_lookup(model, step->to) &&
	       plan_move(model, source, step->to.dir, &step->moved[0]);
}

static bool plan_rename(struct planner *planner, struct step *step)
{
	const struct model *model = planner->model;
	int target;

	if (!plan_two_names(planner, step))
		return false;
	target = model_lookup(model, step->to);
	if (!target) {
		step->variant = pick_one_in(planner, 2) ? RENAME_NOREPLACE : 0;
		return true;
	}
	if (!is_dir(model, target))
		return !step->moved[0];
	step->other = target;
	return step->moved[0] && model_is_empty(model, target);
}

static void perform_rename(struct worker *worker, const struct step *step)
{
	MUST(worker, renameat2(worker_dir(worker, step->at), entry_names[step->at.name],
			       worker_dir(worker, step->to), entry_names[step->to.name],
			       step->variant));
	if (step->other)
		MUST(worker, close(worker->handles[step->other].fd));
}

static void apply_rename(struct model *model, const struct step *step)
{
	int target = model_lookup(model, step->to);

	model_set_entry(model, step->to, model_lookup(model, step->at));
	model_set_entry(model, step->at, NONE);
	model_free_if_unused(model, target);
}

static bool plan_exchange(struct planner *planner, struct step *step)
{
	int target;

	step->variant = RENAME_EXCHANGE;
	if (!plan_two_names(planner, step))
		return false;
	target = model_lookup(planner->model, step->to);
	return target && plan_move(planner->model, target, step->at.dir, &step->moved[1]);
}

static void apply_exchange(struct model *model, const struct step *step)
{
	int target = model_lookup(model, step->to);

	model_set_entry(model, step->to, model_lookup(model, step->at));
	model_set_entry(model, step->at, target);
	/* Only XFS updates the mtime of a directory when its ".." entry changes. */
	for (int i = 0; i < 2; i++)
		if (step->moved[i] && step->at.dir != step->to.dir)
			model->object[step->moved[i]].mtime = ANY_TIME;
}

static bool bequeaths(const struct object *dir)
{
	return dir->mode & S_ISGID || dir->xattr[XATTR_DEFAULT_ACL].present;
}

/* File systems differ on what a whiteout inherits, and from which of the two directories. */
static bool plan_whiteout(struct planner *planner, struct step *step)
{
	const struct object *objects = planner->model->object;

	if (!plan_rename(planner, step))
		return false;
	step->variant |= RENAME_WHITEOUT;
	step->object = pick_unused(planner);
	return step->object && !bequeaths(&objects[step->at.dir]) &&
	       !bequeaths(&objects[step->to.dir]);
}

static void apply_whiteout(struct model *model, const struct step *step)
{
	apply_rename(model, step);
	model->object[step->object] = (struct object){
		.mode = S_IFCHR,
		.atime = ANY_CLOCK_TIME,
		.mtime = ANY_CLOCK_TIME,
	};
	model_set_entry(model, step->at, step->object);
}

#define NEW	(OP_NAMES | OP_STAMPS)

const struct op name_ops[] = {
	{ "create", 120, NEW, plan_create, perform_create, apply_new },
	{ "mkdir", 50, NEW, plan_mkdir, perform_mkdir, apply_new },
	{ "mknod", 10, NEW, plan_mknod, perform_mknod, apply_new },
	{ "symlink", 12, NEW, plan_symlink, perform_symlink, apply_symlink },
	{ "tmpfile", 20, OP_STAMPS, plan_tmpfile, perform_tmpfile, apply_tmpfile },
	{ "link-tmpfile", 40, OP_NAMES, plan_link_tmpfile, perform_link_tmpfile,
	  apply_link_tmpfile },
	{ "link", 40, OP_NAMES, plan_link, perform_link, apply_link },
	{ "unlink", 140, OP_NAMES, plan_unlink, perform_unlink, apply_remove },
	{ "rmdir", 80, OP_NAMES, plan_rmdir, perform_rmdir, apply_remove },
	{ "rename", 90, OP_NAMES, plan_rename, perform_rename, apply_rename },
	{ "exchange", 70, OP_NAMES, plan_exchange, perform_rename, apply_exchange },
	{ "whiteout", 60, OP_NAMES, plan_whiteout, perform_rename, apply_whiteout },
	{}
};
