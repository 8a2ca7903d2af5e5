// SPDX-License-Identifier: GPL-2.0
#include "tools/plan/paths.h"

/* A path that is built from its end. */
struct path {
	char buffer[PATH_MAX];
	char *start;
};

static bool prepend(struct path *path, const char *text)
{
	size_t length = strlen(text);

	/* Leaves room for the mark of an unknown directory. */
	if (length + strlen("?/") > (size_t)(path->start - path->buffer))
		return false;
	path->start = memcpy(path->start - length, text, length);
	return true;
}

/* A damaged log can make a directory its own ancestor; the buffer's size ends that. */
static const char *trace(struct path *path, const struct dir_entry *entry)
{
	path->start = path->buffer + sizeof(path->buffer) - 1;
	*path->start = '\0';
	for (; entry && prepend(path, entry->name); entry = entry->dir->entry) {
		const struct node *dir = entry->dir;

		*--path->start = '/';
		if (dir->is_root || (!dir->entry && dir->label && prepend(path, dir->label)))
			return path->start;
	}
	*--path->start = '?';
	return path->start;
}

char *entry_path(const struct dir_entry *entry)
{
	struct path path;

	return must(strdup(trace(&path, entry)));
}

char *node_path(const struct node *node)
{
	const char *traced, *label = node->label;
	struct path path;
	char *joined;

	if (node->is_root)
		return must(strdup("/"));
	if (!node->entry)
		return must(strdup(label ?: "?"));
	traced = trace(&path, node->entry);
	if (traced[0] != '?' || !label || label[0] != '/')
		return must(strdup(traced));
	/* Most renames stay within a directory. */
	if (asprintf(&joined, "%.*s/%s", (int)(strrchr(label, '/') - label), label,
		     node->entry->name) < 0)
		joined = NULL;
	return must(joined);
}
