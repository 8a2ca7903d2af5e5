// SPDX-License-Identifier: GPL-2.0
/*
 * A handle can name anything on the file system, so each old object must be
 * shown to lie beneath the lower directory: a directory by its parents, a file
 * by a name that holds it.
 */
#include <linux/openat2.h>
#include <sys/syscall.h>

#include "tools/replay/replay.h"

static void forget(struct node *node)
{
	scoped_string path = node_path(node);

	warnx("leaving %s alone: it is not beneath the lower directory", escaped(path).s);
	node->handle = (struct rio_ref){};
}

/* Returns 1 if the root is an ancestor, 0 if not, or -1. */
static int descends_from_root(const struct lower *lower, int fd)
{
	struct rio_ref handle, previous = {};
	scoped_fd dir = -1;

	while (!handle_at(fd, "", &handle)) {
		if (same_handle(&handle, &lower->root_handle))
			return 1;
		if (same_handle(&handle, &previous))
			return 0;
		previous = handle;
		fd = syscall(SYS_openat2, fd, "..",
			     &(struct open_how){ O_PATH | O_CLOEXEC, 0, RESOLVE_NO_XDEV },
			     sizeof(struct open_how));
		if (fd < 0)
			return errno == ENOENT || errno == EXDEV ? 0 : -1;
		close_fd(&dir);
		dir = fd;
	}
	return -1;
}

static void label_directory(const struct lower *lower, struct node *node, int fd)
{
	char root[PATH_MAX], path[PATH_MAX];
	ssize_t root_length = readlink(fd_path(lower->root).s, root, sizeof(root));
	ssize_t length = readlink(fd_path(fd).s, path, sizeof(path));

	if (root_length == 1)
		root_length = 0;
	if (!node->label && root_length >= 0 && length > root_length)
		node->label = must(strndup(path + root_length, length - root_length));
}

int contain_directory(struct replay *replay, struct node *node, int fd)
{
	int beneath = descends_from_root(replay->lower, fd);

	if (beneath < 0)
		return fail_errno("cannot find a directory's place in %s", replay->lower->name);
	node->is_contained = beneath;
	node->is_root = same_handle(&node->handle, &replay->lower->root_handle);
	if (beneath)
		label_directory(replay->lower, node, fd);
	else
		forget(node);
	return 0;
}

int follow_label(const struct lower *lower, const struct node *node, const struct rio_ref *handle)
{
	struct open_how how = {
		.flags = O_PATH | O_NOFOLLOW | O_CLOEXEC,
		.resolve = RESOLVE_BENEATH | RESOLVE_NO_SYMLINKS | RESOLVE_NO_XDEV,
	};
	struct rio_ref found;
	scoped_fd fd = -1;

	if (!node->label || node->label[0] != '/')
		return 0;
	fd = syscall(SYS_openat2, lower->root, node->label + 1, &how, sizeof(how));
	if (fd < 0)
		return is_disk_error(errno) ? -1 : 0;
	return !handle_at(fd, "", &found) && same_handle(&found, handle);
}

int contain_files(struct replay *replay)
{
	const struct plan *plan = &replay->plan;
	struct node **wanted = NULL;
	size_t count = 0;
	int result;

	for (size_t i = 0; i < plan->node_count; i++) {
		struct node *node = plan->nodes[i];

		if (node->origin == NODE_OLD && node_exists(node) && node->is_pending &&
		    !node->is_contained && follow_label(replay->lower, node, &node->handle) <= 0)
			*APPEND(wanted, count) = node;
	}
	result = search_tree(replay->lower, wanted, count);
	for (size_t i = 0; i < count && !result; i++)
		if (!wanted[i]->is_contained)
			forget(wanted[i]);
	free(wanted);
	return result;
}
