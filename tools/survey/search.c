// SPDX-License-Identifier: GPL-2.0
#include <dirent.h>
#include <linux/btrfs_tree.h>
#include <linux/magic.h>

#include "tools/survey/search.h"

struct walk {
	const struct lower *lower;
	struct node **wanted;	/* by inode number */
	size_t count;
	size_t missing;
	struct rio_ref *directories;	/* yet to be read */
	size_t pending;
	size_t room;
};

int note_place(struct node *node, int dir, const char *name)
{
	free(node->place);
	node->place = must(malloc(sizeof(*node->place) + strlen(name) + 1));
	memcpy(node->place->name, name, strlen(name) + 1);
	if (handle_at(dir, "", &node->place->dir))
		return -1;
	node->is_contained = true;
	return 0;
}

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

static bool is_handle_of(const struct rio_ref *handle, const struct node *node)
{
	return same_handle(handle, node_exists(node) ? &node->handle : &node->key);
}

/* A btrfs snapshot has an empty directory for each nested subvolume, which no handle opens. */
static bool is_placeholder(const struct lower *lower, const struct rio_ref *handle)
{
	return lower->type == BTRFS_SUPER_MAGIC &&
	       handle_inode(handle) == BTRFS_EMPTY_SUBVOL_DIR_OBJECTID;
}

static int examine_name(struct walk *walk, int dir, const struct dirent *dirent)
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
	if (may_be_directory && !is_placeholder(walk->lower, &handle))
		push_directory(walk, &handle);
	/* Subvolumes of btrfs repeat inode numbers. */
	while (match && match > walk->wanted && !compare_inodes(match - 1, &key))
		match--;
	for (; match && match < walk->wanted + walk->count && !compare_inodes(match, &key); match++)
		if (!(*match)->is_contained && is_handle_of(&handle, *match)) {
			if (note_place(*match, dir, dirent->d_name))
				return -1;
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
		return errno == ENOTDIR ? 0 : -1;
	dir = must(fdopendir(fd));
	do {
		errno = 0;
		dirent = readdir(dir);
	} while (dirent && !examine_name(walk, fd, dirent));
	error = errno;
	closedir(dir);
	errno = error;
	return error ? -1 : 0;
}

int search_tree(const struct lower *lower, struct node **wanted, size_t count)
{
	struct walk walk = { .lower = lower, .wanted = wanted, .count = count, .missing = count };
	int result = 0;

	if (!count)
		return 0;
	qsort(wanted, count, sizeof(*wanted), compare_inodes);
	push_directory(&walk, &lower->root_handle);
	while (walk.missing && walk.pending && !result) {
		progress_show("Searching for moved files", count - walk.missing, count);
		if (read_directory(&walk, walk.directories[--walk.pending]))
			result = fail_errno("cannot search %s", lower->name);
	}
	free(walk.directories);
	return result;
}
