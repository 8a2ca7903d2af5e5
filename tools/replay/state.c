// SPDX-License-Identifier: GPL-2.0
#include <linux/magic.h>
#include <sys/statvfs.h>

#include "tools/lower/marker.h"
#include "tools/plan/paths.h"
#include "tools/replay/state.h"
#include "tools/survey/conflict.h"

/* With this much to spare beyond a file's own pages, the disk as a whole is not full. */
#define AMPLE_BYTES	(32 << 20)

int replay_keep_going(struct replay *replay, uint64_t work)
{
	replay->work_done += work;
	progress_show("Restoring", replay->work_done, replay->work);
	if (!replay->is_running)
		return 0;
	return activity_extend(&replay->survey.activity, replay->survey.lower);
}

int replay_commit(struct replay *replay)
{
	struct survey *survey = &replay->survey;

	if (replay_keep_going(replay, 0) || marker_commit(survey->lower, &survey->marker))
		return -1;
	return replay_keep_going(replay, 0);
}

/* XFS reports a project's quota as a full disk. btrfs may be full of metadata at any level. */
static bool has_ample_space(const struct lower *lower, const struct node *node)
{
	uint64_t pages = node && node->file ? node->file->page_count : 0;
	struct statvfs fs;

	return lower->type == XFS_SUPER_MAGIC && !fstatvfs(lower->root, &fs) && fs.f_ffree &&
	       fs.f_bavail * fs.f_frsize > pages * RIO_BLOCK_SIZE + AMPLE_BYTES;
}

static bool concerns_one_object(const struct lower *lower, const struct node *node, int error)
{
	if (error == ENOSPC)
		return has_ample_space(lower, node);
	return !is_disk_error(error) && error != EROFS && error != ENOMEM && error != ESTALE &&
	       error != EMFILE && error != ENFILE;
}

static int report_failure(struct replay *replay, const struct node *node, const char *what,
			  const char *path, int error)
{
	warnx("cannot %s %s: %s", what, escaped(path).s, strerror(error));
	if (!concerns_one_object(replay->survey.lower, node, error))
		return -1;
	replay->failures++;
	return 0;
}

int node_failed(struct replay *replay, struct node *node, const char *what)
{
	int error = errno;
	scoped_string path = node_path(node);

	node->has_failed = true;
	return report_failure(replay, node, what, path, error);
}

int entry_failed(struct replay *replay, const struct dir_entry *entry, const char *what)
{
	int error = errno;
	scoped_string path = entry_path(entry);

	return report_failure(replay, NULL, what, path, error);
}

bool is_restorable(struct node *node)
{
	return node_exists(node) && node->is_contained && !in_conflict(&node->group);
}

int open_directory_of(const struct replay *replay, const struct dir_entry *entry)
{
	struct stat st;

	return open_node(&replay->survey, entry->dir, &st);
}
