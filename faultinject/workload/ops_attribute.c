// SPDX-License-Identifier: GPL-2.0
/* Operations on modes, owners, times and extended attributes. */
#include <fcntl.h>
#include <linux/capability.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "acl.h"
#include "planner.h"
#include "random.h"
#include "worker.h"

static const struct object *plan_object(struct planner *planner, struct step *step)
{
	step->object = pick_object(planner, &step->at);
	return &planner->model->object[step->object];
}

/* Returns the object's name in the working directory, or NULL to use its descriptor. */
static const char *reach(struct worker *worker, const struct step *step)
{
	if (!step->at.dir)
		return NULL;
	MUST(worker, fchdir(worker_dir(worker, step->at)));
	return entry_names[step->at.name];
}

static int held_fd(const struct worker *worker, const struct step *step)
{
	return worker->handles[step->object].fd;
}

static bool plan_chmod(struct planner *planner, struct step *step)
{
	mode_t type = plan_object(planner, step)->mode;

	step->mode = pick_below(planner, ACCESSPERMS + 1);
	if (S_ISREG(type) && pick_one_in(planner, 3))
		step->mode |= S_ISUID;
	if ((S_ISREG(type) || S_ISDIR(type)) && pick_one_in(planner, 4))
		step->mode |= S_ISGID | 0010;
	if (S_ISDIR(type) && pick_one_in(planner, 4))
		step->mode |= S_ISVTX;
	return step->object && !S_ISLNK(type);
}

static void perform_chmod(struct worker *worker, const struct step *step)
{
	const char *name = reach(worker, step);

	MUST(worker, name ? chmod(name, step->mode) : fchmod(held_fd(worker, step), step->mode));
}

static void apply_chmod(struct model *model, const struct step *step)
{
	struct object *object = &model->object[step->object];

	object->mode = (object->mode & S_IFMT) | step->mode;
	acl_set_mode(&object->xattr[XATTR_ACCESS_ACL], step->mode);
}

static bool plan_chown(struct planner *planner, struct step *step)
{
	plan_object(planner, step);
	step->uid = pick_id(planner);
	step->gid = pick_id(planner);
	return step->object;
}

static void perform_chown(struct worker *worker, const struct step *step)
{
	const char *name = reach(worker, step);

	MUST(worker, name ? lchown(name, step->uid, step->gid) :
			    fchown(held_fd(worker, step), step->uid, step->gid));
}

static void apply_chown(struct model *model, const struct step *step)
{
	model->object[step->object].uid = step->uid;
	model->object[step->object].gid = step->gid;
}

static bool plan_utimes(struct planner *planner, struct step *step)
{
	plan_object(planner, step);
	step->atime = random_next(&planner->random) % FIRST_CLOCK_TIME;
	step->mtime = random_next(&planner->random) % FIRST_CLOCK_TIME;
	if (pick_one_in(planner, 4))
		step->atime = ANY_TIME;
	else if (pick_one_in(planner, 4))
		step->mtime = ANY_TIME;
	return step->object;
}

static struct timespec time_argument(int64_t time)
{
	if (time == ANY_TIME)
		return (struct timespec){ .tv_nsec = UTIME_OMIT };
	return (struct timespec){ time / NSEC_PER_SEC, time % NSEC_PER_SEC };
}

static void perform_utimes(struct worker *worker, const struct step *step)
{
	struct timespec times[] = { time_argument(step->atime), time_argument(step->mtime) };
	const char *name = reach(worker, step);

	MUST(worker, name ? utimensat(AT_FDCWD, name, times, AT_SYMLINK_NOFOLLOW) :
			    futimens(held_fd(worker, step), times));
}

static void apply_utimes(struct model *model, const struct step *step)
{
	if (step->atime != ANY_TIME)
		model->object[step->object].atime = step->atime;
	if (step->mtime != ANY_TIME)
		model->object[step->object].mtime = step->mtime;
}

static bool plan_setxattr(struct planner *planner, struct step *step)
{
	mode_t type = plan_object(planner, step)->mode;

	step->xattr_id = XATTR_TRUSTED;
	if (S_ISREG(type) || S_ISDIR(type))
		step->xattr_id = pick_below(planner, XATTR_TRUSTED + 1);
	step->xattr.present = true;
	step->xattr.size = pick_below(planner, pick_one_in(planner, 2) ? 20 : MAX_XATTR_SIZE);
	random_fill(step->xattr.value, step->xattr.size, step->salt);
	return step->object;
}

static void perform_setxattr(struct worker *worker, const struct step *step)
{
	const char *name = reach(worker, step), *key = xattr_names[step->xattr_id];
	const struct xattr *xattr = &step->xattr;

	MUST(worker, name ? lsetxattr(name, key, xattr->value, xattr->size, 0) :
			    fsetxattr(held_fd(worker, step), key, xattr->value, xattr->size, 0));
}

static void apply_xattr(struct model *model, const struct step *step)
{
	struct object *object = &model->object[step->object];

	object->xattr[step->xattr_id] = step->xattr;
	if (step->xattr_id == XATTR_ACCESS_ACL && step->xattr.present)
		object->mode = (object->mode & ~ACCESSPERMS) | acl_mode(&step->xattr);
}

static bool plan_removexattr(struct planner *planner, struct step *step)
{
	const struct object *object = plan_object(planner, step);

	step->xattr_id = pick_below(planner, NR_XATTRS);
	return object->xattr[step->xattr_id].present;
}

static void perform_removexattr(struct worker *worker, const struct step *step)
{
	const char *name = reach(worker, step), *key = xattr_names[step->xattr_id];

	MUST(worker, name ? lremovexattr(name, key) : fremovexattr(held_fd(worker, step), key));
}

static bool plan_acl(struct planner *planner, struct step *step)
{
	mode_t old = plan_object(planner, step)->mode;
	mode_t mode = pick_below(planner, ACCESSPERMS + 1) | (old & S_ISGID ? 0010 : 0);
	uid_t user = pick_id(planner);

	step->xattr_id = XATTR_ACCESS_ACL;
	if (S_ISDIR(old) && pick_one_in(planner, 4))
		step->xattr_id = XATTR_DEFAULT_ACL;
	acl_build(&step->xattr, mode, user, pick_below(planner, 0100));
	return step->object && !S_ISLNK(old);
}

static bool plan_capability(struct planner *planner, struct step *step)
{
	const struct vfs_cap_data capabilities = {
		.magic_etc = VFS_CAP_REVISION_2,
		.data[0].permitted = CAP_TO_MASK(pick_below(planner, 32)),
	};

	step->object = pick_file(planner, &step->at);
	step->xattr_id = XATTR_CAPABILITY;
	step->xattr.present = true;
	step->xattr.size = sizeof(capabilities);
	memcpy(step->xattr.value, &capabilities, sizeof(capabilities));
	return step->object;
}

const struct op attribute_ops[] = {
	{ "chmod", 50, 0, plan_chmod, perform_chmod, apply_chmod },
	{ "chown", 25, OP_DISARMS, plan_chown, perform_chown, apply_chown },
	{ "utimes", 50, 0, plan_utimes, perform_utimes, apply_utimes },
	{ "setxattr", 40, 0, plan_setxattr, perform_setxattr, apply_xattr },
	{ "removexattr", 90, 0, plan_removexattr, perform_removexattr, apply_xattr },
	{ "acl", 30, 0, plan_acl, perform_setxattr, apply_xattr },
	{ "capability", 15, 0, plan_capability, perform_setxattr, apply_xattr },
	{}
};
