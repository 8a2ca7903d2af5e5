// SPDX-License-Identifier: GPL-2.0
/*
 * Applies one record. It may be on disk already, wholly or in part, so each
 * function looks at what the names hold and completes the outcome.
 */
#include <sys/xattr.h>

#include "tools/replay/replay.h"

/* One of a step's names, as it is now. */
struct place {
	int dir;
	const char *name;
	struct rio_ref holder;
};

static bool is_vacant(const struct place *place)
{
	return !place->holder.handle_size;
}

static bool holds(const struct place *place, const struct node *node)
{
	return node && same_handle(&place->holder, &node->handle);
}

static int open_place(const struct replay *replay, const struct dir_entry *entry, struct place *place)
{
	struct stat st;

	if (!entry)
		return 0;
	if (!node_exists(entry->dir))
		return CONFLICT;
	place->name = entry->name;
	place->dir = lower_open_object(replay->lower, &entry->dir->handle, &st);
	if (place->dir < 0)
		return -1;
	if (!S_ISDIR(st.st_mode))
		return CONFLICT;
	return handle_at(place->dir, place->name, &place->holder) && errno != ENOENT ? -1 : 0;
}

/* Makes what @place holds the born @node, if nobody else can have put it there. */
static int adopt(struct replay *replay, const struct place *place, struct node *node, int *fd)
{
	struct rio_ref handle;
	struct stat st;

	*fd = openat(place->dir, place->name, O_PATH | O_NOFOLLOW | O_CLOEXEC);
	if (*fd < 0 || fstat(*fd, &st) || handle_at(*fd, "", &handle))
		return -1;
	if ((st.st_mode & S_IFMT) != node->type)
		return CONFLICT;
	if (same_handle(&place->holder, &handle) &&
	    (changed_by_others(replay, &st) || plan_find_old(&replay->plan, &handle)))
		return CONFLICT;
	node->handle = handle;
	node->inode = st.st_ino;
	return 0;
}

/* Without permissions, until it has its owner. */
static int make_object(const struct record *record, const struct place *place)
{
	scoped_string target = NULL;

	if (S_ISDIR(record->mode))
		return mkdirat(place->dir, place->name, 0);
	if (!S_ISLNK(record->mode))
		return mknodat(place->dir, place->name, record->mode & S_IFMT, record->rdev);
	target = must(strndup(record->target.data, record->target.size));
	return symlinkat(target, place->dir, place->name);
}

static int apply_create(struct replay *replay, const struct step *step, const struct place *place)
{
	scoped_fd fd = -1;

	if (is_vacant(place) && make_object(&step->record, place))
		return -1;
	return adopt(replay, place, step->object, &fd) ?: set_all_attributes(fd, &step->record);
}

static int apply_link(struct replay *replay, const struct step *step, const struct place *place)
{
	scoped_fd fd = -1;
	struct stat st;

	if (!is_vacant(place))
		return holds(place, step->object) ? 0 : CONFLICT;
	if (!node_exists(step->object))
		return CONFLICT;
	fd = lower_open_object(replay->lower, &step->object->handle, &st);
	return fd < 0 ? -1 : linkat(fd, "", place->dir, place->name, AT_EMPTY_PATH);
}

static int examine(const struct place *place, struct stat *st)
{
	return fstatat(place->dir, place->name, st, AT_SYMLINK_NOFOLLOW);
}

static void note_removal(struct node *node, const struct stat *before)
{
	if (S_ISDIR(before->st_mode) || before->st_nlink == 1)
		node->handle = (struct rio_ref){};
}

static int apply_remove(const struct step *step, const struct place *place)
{
	struct stat st;

	if (is_vacant(place))
		return 0;
	if (!holds(place, step->object))
		return CONFLICT;
	if (examine(place, &st) ||
	    unlinkat(place->dir, place->name, S_ISDIR(st.st_mode) ? AT_REMOVEDIR : 0))
		return errno == ENOTEMPTY ? CONFLICT : -1;
	note_removal(step->object, &st);
	return 0;
}

static int move(const struct step *step, const struct place *from, const struct place *to)
{
	unsigned int flags = step->record.flags & (RENAME_EXCHANGE | RENAME_WHITEOUT);
	bool replaces = !is_vacant(to) && !(flags & RENAME_EXCHANGE);
	struct stat st;

	if (!holds(from, step->object))
		return CONFLICT;
	if (is_vacant(to) ? flags & RENAME_EXCHANGE : !holds(to, step->other))
		return CONFLICT;
	if ((replaces && examine(to, &st)) ||
	    renameat2(from->dir, from->name, to->dir, to->name, flags))
		return errno == ENOTEMPTY || errno == EINVAL ? CONFLICT : -1;
	if (replaces)
		note_removal(step->other, &st);
	return 0;
}

static int apply_rename(struct replay *replay, const struct step *step, const struct place *from,
			const struct place *to)
{
	const struct rio_whiteout *whiteout = step->record.whiteout;
	int result = holds(to, step->object) ? 0 : move(step, from, to);
	scoped_fd fd = -1;

	if (result || !whiteout)
		return result;
	return adopt(replay, from, step->whiteout, &fd) ?:
	       set_owner(fd, le32toh(whiteout->uid), le32toh(whiteout->gid));
}

static int change_names(struct replay *replay, const struct step *step, const struct place *places)
{
	switch (step->record.op) {
	case RIO_OP_CREATE:
		return apply_create(replay, step, places);
	case RIO_OP_LINK:
		return apply_link(replay, step, places);
	case RIO_OP_REMOVE:
		return apply_remove(step, places);
	default:
		return apply_rename(replay, step, &places[0], &places[1]);
	}
}

/*
 * One that no replay has changed keeps its time, which may be a later call's that
 * reached the disk and not the log. The marker moves the root's ctime.
 */
static int stamp_directory(const struct replay *replay, const struct node *dir, int fd,
			   struct timespec mtime)
{
	const struct timespec times[2] = { { .tv_nsec = UTIME_OMIT }, mtime };
	struct stat st;
	time_t changed;

	if (fstat(fd, &st))
		return -1;
	changed = dir->is_root ? st.st_mtime : st.st_ctime;
	if (changed <= replay->plan.dump->time && !spells_cover(&replay->spells, changed))
		return 0;
	return set_times(fd, times);
}

static int apply_to_names(struct replay *replay, const struct step *step)
{
	struct place places[2] = { { .dir = -1 }, { .dir = -1 } };
	int result;

	if (step->record.op == RIO_OP_REMOVE && !node_exists(step->entries[0]->dir))
		return 0;
	result = open_place(replay, step->entries[0], &places[0]) ?:
		 open_place(replay, step->entries[1], &places[1]) ?:
		 change_names(replay, step, places);
	for (int i = 0; i < 2 && step->entries[i] && !result; i++)
		result = stamp_directory(replay, step->entries[i]->dir, places[i].dir,
					 step->record.names[i].dir_mtime);
	close_fd(&places[0].dir);
	close_fd(&places[1].dir);
	return result;
}

static int apply_setattr(const struct record *record, int fd, const struct stat *st)
{
	return set_owner(fd, record->uid, record->gid) ?: set_mode(fd, record->mode) ?:
	       S_ISREG(st->st_mode) ? 0 : set_times(fd, record->times);
}

static int apply_xattr(const struct step *step, int fd)
{
	const struct record *record = &step->record;
	struct bytes fields = record->fields;
	struct xattr xattr;

	if (!decode_next_xattr(&fields, &xattr))
		return CONFLICT;
	if (step->object->is_root &&
	    (!strcmp(xattr.name, RIO_MARKER_NAME) || !strcmp(xattr.name, SPELLS_NAME)))
		return 0;
	if (record->op == RIO_OP_SETXATTR ? set_xattr(fd, &xattr) : remove_xattr(fd, xattr.name))
		return -1;
	return set_mode(fd, record->mode);
}

static int apply_fallocate(struct replay *replay, const struct step *step, const struct stat *st)
{
	const struct record *record = &step->record;
	const struct timespec times[2] = { { .tv_nsec = UTIME_OMIT }, record->times[1] };
	scoped_fd fd = -1;

	if (!S_ISREG(st->st_mode))
		return CONFLICT;
	/* An append-only file can be preallocated too. */
	fd = lower_open_handle(replay->lower, &step->object->handle, O_WRONLY | O_APPEND);
	if (fd < 0 || fallocate(fd, record->flags, le64toh(record->range->offset),
				le64toh(record->range->length)))
		return -1;
	return set_times(fd, times);
}

static int apply_to_object(struct replay *replay, const struct step *step)
{
	scoped_fd fd = -1;
	struct stat st;

	if (!node_exists(step->object))
		return 0;
	fd = lower_open_object(replay->lower, &step->object->handle, &st);
	if (fd < 0)
		return -1;
	switch (step->record.op) {
	case RIO_OP_SETATTR:
		return apply_setattr(&step->record, fd, &st);
	case RIO_OP_SETXATTR:
	case RIO_OP_REMOVEXATTR:
		return apply_xattr(step, fd);
	case RIO_OP_FALLOCATE:
		return apply_fallocate(replay, step, &st);
	default:
		return 0;
	}
}

int apply_step(struct replay *replay, const struct step *step)
{
	int result = step->entries[0] ? apply_to_names(replay, step) : apply_to_object(replay, step);
	scoped_string path = NULL;
	int error = errno;

	if (result >= 0)
		return result;
	path = step->entries[0] ? entry_path(step->entries[0]) : node_path(step->object);
	return fail("cannot replay change %" PRIu64 " to %s: %s", step->record.seq,
		    escaped(path).s, strerror(error));
}
