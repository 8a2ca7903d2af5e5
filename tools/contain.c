// SPDX-License-Identifier: GPL-2.0
/*
 * A handle can name anything on the file system, so each old object must be
 * shown to lie beneath the lower directory: a directory by its parents, a file
 * by a name that holds it.
 */
#include <dirent.h>
#include <linux/openat2.h>
#include <sys/syscall.h>

#include "replay.h"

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
		return errno == EIO || errno == EUCLEAN || errno == EBADMSG ? -1 : 0;
	return !handle_at(fd, "", &found) && same_handle(&found, handle);
}

/* One walk of the tree, for the files that nothing else vouches for. */
struct walk {
	const struct lower *lower;
	struct node **wanted;	/* by inode number */
	size_t count;
	size_t missing;
	struct rio_ref *directories;	/* yet to be read */
	size_t pending;
	size_t room;
};

static int compare_inodes(const void *left, const void *right)
{
	struct node *const *a = left, *const *b = right;

	return COMPARE((*a)->inode, (*b)->inode);
}

static void push_directory(struct walk *walk, const struct rio_ref *handle)
{
	if (walk->pending == walk->room)
		APPEND(walk->directories, walk->room);
	walk->directories[walk->pending++] = *handle;
}

static int visit(struct walk *walk, int dir, const struct dirent *dirent)
{
	struct node *key = &(struct node){ .inode = dirent->d_ino }, **match;
	bool may_be_directory = dirent->d_type == DT_DIR || dirent->d_type == DT_UNKNOWN;
	struct rio_ref handle;

	match = bsearch(&key, walk->wanted, walk->count, sizeof(key), compare_inodes);
	if ((!match && !may_be_directory) ||
	    !strcmp(dirent->d_name, ".") || !strcmp(dirent->d_name, ".."))
		return 0;
	if (handle_at(dir, dirent->d_name, &handle))
		return errno == ENOENT || errno == EOPNOTSUPP ? 0 : -1;
	if (may_be_directory)
		push_directory(walk, &handle);
	/* Subvolumes of btrfs repeat inode numbers. */
	while (match && match > walk->wanted && !compare_inodes(match - 1, &key))
		match--;
	for (; match && match < walk->wanted + walk->count && !compare_inodes(match, &key); match++)
		if (!(*match)->is_contained && same_handle(&handle, &(*match)->handle)) {
			(*match)->is_contained = true;
			walk->missing--;
		}
	return 0;
}

static int read_directory(struct walk *walk, struct rio_ref handle)
{
	int fd = lower_open_handle(walk->lower, &handle, O_RDONLY | O_DIRECTORY | O_NOATIME);
	struct dirent *dirent;
	int error;
	DIR *dir;

	if (fd < 0)
		return errno == ENOTDIR || errno == ESTALE ? 0 : -1;
	dir = must(fdopendir(fd));
	do {
		errno = 0;
		dirent = readdir(dir);
	} while (dirent && !visit(walk, fd, dirent));
	error = errno;
	closedir(dir);
	errno = error;
	return error ? -1 : 0;
}

static int search_tree(struct walk *walk)
{
	qsort(walk->wanted, walk->count, sizeof(*walk->wanted), compare_inodes);
	walk->missing = walk->count;
	push_directory(walk, &walk->lower->root_handle);
	while (walk->missing && walk->pending) {
		progress_show("Searching for moved files", walk->count - walk->missing, walk->count);
		if (read_directory(walk, walk->directories[--walk->pending]))
			return fail_errno("cannot search %s", walk->lower->name);
	}
	for (size_t i = 0; i < walk->count; i++)
		if (!walk->wanted[i]->is_contained)
			forget(walk->wanted[i]);
	return 0;
}

int contain_files(struct replay *replay)
{
	const struct plan *plan = &replay->plan;
	struct walk walk = { .lower = replay->lower };
	int result;

	for (size_t i = 0; i < plan->node_count; i++) {
		struct node *node = plan->nodes[i];

		if (node->origin == NODE_OLD && node_exists(node) && node->is_pending &&
		    !node->is_contained && follow_label(replay->lower, node, &node->handle) <= 0)
			*APPEND(walk.wanted, walk.count) = node;
	}
	result = walk.count ? search_tree(&walk) : 0;
	free(walk.directories);
	free(walk.wanted);
	return result;
}
