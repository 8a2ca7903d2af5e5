// SPDX-License-Identifier: GPL-2.0
#include "tools/lower/marker.h"
#include "tools/plan/fold.h"
#include "tools/plan/paths.h"
#include "tools/survey/entries.h"
#include "tools/survey/older_replay.h"

/* A symlink's text and a device's number are given at birth, and never change. */
static bool is_of_same_kind(const struct node *node, int fd, const struct stat *st)
{
	const struct record *record = &node->birth->record;
	char text[PATH_MAX];

	if ((st->st_mode & S_IFMT) != node->type)
		return false;
	if (S_ISLNK(st->st_mode))
		return readlinkat(fd, "", text, sizeof(text)) == (ssize_t)record->target.size &&
		       !memcmp(text, record->target.data, record->target.size);
	if (S_ISCHR(st->st_mode) || S_ISBLK(st->st_mode))
		return st->st_rdev == (record->whiteout ? 0 : record->rdev);
	return true;
}

bool is_blank_for(const struct node *node, int fd, const struct stat *st)
{
	if (!is_of_same_kind(node, fd, st) || st->st_uid != geteuid())
		return false;
	if (S_ISDIR(st->st_mode))
		return !(st->st_mode & ACCESSPERMS);
	if (S_ISLNK(st->st_mode))
		return st->st_nlink == 1;
	return st->st_nlink == 1 && !(st->st_mode & ALLPERMS) && !st->st_size;
}

/* An object that an entry holds, and that no handle has led to. */
struct unknown {
	int fd;
	struct stat st;
	struct rio_ref handle;
};

static bool could_be(const struct node *node, const struct unknown *object)
{
	return node && node->birth && !node_exists(node) &&
	       is_of_same_kind(node, object->fd, &object->st);
}

/*
 * The inode number has to do, because btrfs gives a new generation to an inode that it recovers
 * from its log. A user could get that number for a new file, but not with another's owner, nor
 * with a birth before the crash. The owner may differ only if a chown was in flight.
 */
static bool is_survivor(const struct survey *survey, const struct node *node,
			const struct unknown *object)
{
	const struct stat *st = &object->st;
	int64_t born;

	if (!could_be(node, object) || handle_inode(logged_ref(node)) != st->st_ino)
		return false;
	born = birth_time(object->fd).tv_sec;
	if (born <= st->st_ctime && born > survey->plan.source->crash_time &&
	    !is_from_before_crash(survey, born))
		return false;
	return node_has_had_owner(node, st->st_uid) ||
	       (same_handle(logged_ref(node), &object->handle) &&
		is_from_before_crash(survey, st->st_ctime) && lower_commits_in_order(survey->lower));
}

/* Returns the born node that the object stands for, or NULL. */
static struct node *recognise(const struct survey *survey, const struct dir_entry *entry,
			      const struct unknown *object)
{
	/* A name that replay has thought up holds the nodes of the name that it stands for. */
	const struct dir_entry *logged = entry->stands_for ?: entry;
	const struct stat *st = &object->st;
	struct node *node = logged->wanted;

	if (marker_has_flag(&survey->marker, RIO_REPLAY_CONVERGES) && could_be(node, object) &&
	    activity_covers(&survey->activity, st->st_ctime) && is_blank_for(node, object->fd, st))
		return node;
	if (survey->birth_list.exists)
		return NULL;
	node = older_replay_has_begun(survey) ? older_replay_node(survey, entry, st) : NULL;
	if (could_be(node, object) && (st->st_uid == geteuid() || node_has_had_owner(node, st->st_uid)))
		return node;
	for (size_t i = logged->history_count; i--;)
		if (is_survivor(survey, logged->history[i].node, object))
			return logged->history[i].node;
	return NULL;
}

static int look_up_entry(struct survey *survey, struct dir_entry *entry, int dir)
{
	scoped_fd fd = openat(dir, entry->name, O_PATH | O_NOFOLLOW | O_CLOEXEC);
	struct unknown object = { .fd = fd };
	struct node *node;

	if (fd < 0 && errno == ENOENT)
		return 0;
	if (fd < 0 || fstat(fd, &object.st) || handle_at(fd, "", &object.handle))
		return cannot_examine(entry_path(entry));
	node = survey_node_of(survey, &object.handle) ?: recognise(survey, entry, &object);
	if (!node) {
		entry->holds_stranger = true;
		entry->stranger_ctime = object.st.st_ctime;
		return 0;
	}
	if (!node_exists(node))
		survey_bind(survey, node, &object.handle, &object.st);
	node->is_contained = true;
	entry_set_found(entry, node);
	return 0;
}

struct directories {
	struct node **list;
	size_t count;
};

static void queue_directory(struct directories *queue, struct node *node)
{
	if (!node_exists(node) || node->type != S_IFDIR || !node->child_count || node->is_marked)
		return;
	node->is_marked = true;
	*APPEND(queue->list, queue->count) = node;
}

static int look_into(struct survey *survey, struct node *node, struct directories *queue)
{
	struct stat st;
	scoped_fd dir = open_node(survey, node, &st);

	if (dir < 0)
		return cannot_examine(node_path(node));
	for_each_in(entry, node->children, node->child_count) {
		if (look_up_entry(survey, entry, dir))
			return -1;
		queue_directory(queue, entry->found);
		/* This adds an entry to the directory, which the loop then reaches. */
		if (survey->marker.core.replay_base && entry->last_step)
			parking_entry(survey, entry);
	}
	return 0;
}

int look_up_entries(struct survey *survey)
{
	struct directories queue = {};
	int result = 0;

	for_each_node(node, &survey->plan.graph)
		queue_directory(&queue, node);
	for (size_t i = 0; i < queue.count && !result; i++)
		result = look_into(survey, queue.list[i], &queue);
	for (size_t i = 0; i < queue.count; i++)
		queue.list[i]->is_marked = false;
	free(queue.list);
	return result;
}
