// SPDX-License-Identifier: GPL-2.0
#include <linux/openat2.h>
#include <search.h>
#include <sys/syscall.h>

#include "tools/plan/paths.h"
#include "tools/survey/contain.h"
#include "tools/survey/search.h"

struct known_directory {
	struct rio_ref handle;
	bool is_beneath;
};

static int open_path(int dir, const char *path, uint64_t resolve)
{
	struct open_how how = { .flags = O_PATH | O_CLOEXEC, .resolve = resolve | RESOLVE_NO_XDEV };

	return syscall(SYS_openat2, dir, path, &how, sizeof(how));
}

/* A born node that is not beneath the lower directory is simply made again. */
static void forget_node(struct survey *survey, struct node *node)
{
	scoped_string path = node_path(node);

	if (node->origin == NODE_OLD)
		warnx("leaving %s alone: it is not beneath the lower directory", escaped(path).s);
	survey_unbind(survey, node);
}

/*
 * Climbs from @fd until the answer is known, and adds each directory on the way to @climbed.
 * Returns 1 if the root is an ancestor, 0 if not, or -1.
 */
static int climb_to_root(struct survey *survey, int fd, struct known_directory ***climbed,
			 size_t *count)
{
	struct known_directory **known, *next;
	struct rio_ref handle;
	scoped_fd dir = -1;

	while (!handle_at(fd, "", &handle)) {
		if (same_handle(&handle, &survey->lower->root_handle))
			return 1;
		/* The top of the file system is its own parent, so it is met twice. */
		known = tfind(&handle, &survey->known_directories, compare_handles);
		if (known)
			return (*known)->is_beneath;
		next = must(calloc(1, sizeof(*next)));
		next->handle = handle;
		must(tsearch(next, &survey->known_directories, compare_handles));
		*APPEND(*climbed, *count) = next;

		fd = open_path(fd, "..", 0);
		if (fd < 0)
			return errno == ENOENT || errno == EXDEV ? 0 : -1;
		close_fd(&dir);
		dir = fd;
	}
	return -1;
}

/* Each answer is kept for all the ancestors too, so a deep tree is climbed only once. */
static int descends_from_root(struct survey *survey, int fd)
{
	struct known_directory **climbed = NULL;
	size_t count = 0;
	int beneath = climb_to_root(survey, fd, &climbed, &count);

	for (size_t i = 0; i < count; i++)
		climbed[i]->is_beneath = beneath > 0;
	free(climbed);
	return beneath;
}

static void label_directory(const struct lower *lower, struct node *node, int fd)
{
	char root[PATH_MAX], path[PATH_MAX];
	ssize_t root_length = readlink(fd_path(lower->root).s, root, sizeof(root));
	ssize_t length = readlink(fd_path(fd).s, path, sizeof(path));

	if (root_length == 1)
		root_length = 0;
	if (root_length >= 0 && length > root_length)
		node->label = must(strndup(path + root_length, length - root_length));
}

int contain_directory(struct survey *survey, struct node *node, int fd)
{
	int beneath = descends_from_root(survey, fd);

	if (beneath < 0)
		return fail_errno("cannot find a directory's place in %s", survey->lower->name);
	node->is_contained = beneath;
	node->is_root = same_handle(&node->handle, &survey->lower->root_handle);
	if (!beneath)
		forget_node(survey, node);
	else if (!node->label && !node->entry)
		label_directory(survey->lower, node, fd);
	return 0;
}

int follow_label(const struct lower *lower, struct node *node, const struct rio_ref *handle)
{
	scoped_string parent = NULL;
	scoped_fd dir = -1;
	const char *name;
	int found;

	if (!node->label || node->label[0] != '/')
		return 0;
	name = strrchr(node->label, '/') + 1;
	if (!*name || !strcmp(name, ".."))
		return 0;
	parent = formatted(".%.*s", (int)(name - node->label), node->label);
	dir = open_path(lower->root, parent, RESOLVE_BENEATH | RESOLVE_NO_SYMLINKS);
	found = dir < 0 ? -1 : has_handle(dir, name, handle);
	if (found < 0)
		return is_disk_error(errno) ? -1 : 0;
	return found && !note_place(node, dir, name);
}

int contain_files(struct survey *survey, struct node **nodes, size_t count)
{
	size_t sought = 0;

	for (size_t i = 0; i < count; i++)
		if (follow_label(survey->lower, nodes[i], &nodes[i]->handle) <= 0)
			nodes[sought++] = nodes[i];
	if (search_tree(survey->lower, nodes, sought))
		return -1;
	for (size_t i = 0; i < sought; i++)
		if (!nodes[i]->is_contained)
			forget_node(survey, nodes[i]);
	return 0;
}
