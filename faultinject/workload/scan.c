// SPDX-License-Identifier: GPL-2.0
#include <ctype.h>
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "scan.h"

#define SHOWN_NAME	20

struct scan {
	struct model *model;
	int count;
	unsigned int faults;
	char path[PATH_MAX];
	struct stat status[MAX_OBJECTS];
};

void path_append(char path[PATH_MAX], const char *name)
{
	size_t used = strlen(path);

	if (used + 4 * SHOWN_NAME + 2 > PATH_MAX)
		return;
	used += sprintf(path + used, "/");
	for (int i = 0; name[i] && i < SHOWN_NAME; i++) {
		unsigned char byte = name[i];

		used += sprintf(path + used, isgraph(byte) ? "%c" : "\\%03o", byte);
	}
}

static void fault(struct scan *scan, const char *kind, const char *detail)
{
	printf("%s: %s: %s\n", kind, scan->path, detail);
	scan->faults++;
}

static void unreadable(struct scan *scan)
{
	fault(scan, "unreadable", strerror(errno));
}

static int find_name(const char *const *names, int count, const char *name)
{
	while (count-- && strcmp(names[count], name))
		;
	return count;
}

static void scan_xattrs(struct scan *scan, struct object *object, const char *name)
{
	char list[PAGE];
	ssize_t size = llistxattr(name, list, sizeof(list));

	if (size < 0)
		return unreadable(scan);
	for (const char *key = list; key < list + size; key += strlen(key) + 1) {
		int id = find_name(xattr_names, NR_XATTRS, key);
		ssize_t length;

		/* XFS shows root each ACL a second time, in its own format. */
		if (!strncmp(key, "trusted.SGI_ACL_", strlen("trusted.SGI_ACL_")))
			continue;
		if (id < 0) {
			fault(scan, "xattr", key);
			continue;
		}
		length = lgetxattr(name, key, object->xattr[id].value, MAX_XATTR_SIZE);
		if (length < 0)
			return unreadable(scan);
		object->xattr[id].present = true;
		object->xattr[id].size = length;
	}
}

static ssize_t read_file(const char *name, unsigned char *data)
{
	int fd = open(name, O_RDONLY | O_NOATIME);
	ssize_t size;

	if (fd < 0)
		return -1;
	size = read(fd, data, MAX_FILE_SIZE);
	/* The workload should start with a cold cache. */
	posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
	close(fd);
	return size;
}

static void scan_contents(struct scan *scan, int id, const char *name)
{
	struct object *object = &scan->model->object[id];
	unsigned char *data = scan->model->data[id];
	ssize_t size = S_ISREG(object->mode) ? read_file(name, data) :
					       readlink(name, (char *)data, MAX_FILE_SIZE);

	if (size < 0)
		return unreadable(scan);
	if (size != scan->status[id].st_size)
		fault(scan, "size", "reading gives another size than stat");
	object->size = size;
}

static int scan_object(struct scan *scan, const char *name);

static void scan_entry(struct scan *scan, int dir, const struct dirent *entry)
{
	int name = find_name(entry_names, NR_NAMES, entry->d_name);
	struct object *objects = scan->model->object;
	int id;

	if (name < 0)
		return fault(scan, "extra", "the workload uses no such name");
	if (objects[dir].child[name])
		return fault(scan, "extra", "listed twice");
	id = scan_object(scan, entry->d_name);
	if (!id)
		return;
	if (entry->d_type != DT_UNKNOWN && entry->d_type != IFTODT(objects[id].mode))
		fault(scan, "type", "the directory and the inode disagree");
	objects[dir].child[name] = id;
	objects[id].parent = dir;
	objects[id].links++;
}

static void scan_directory(struct scan *scan, int id, const char *name)
{
	int fd = open(name, O_DIRECTORY | O_NOATIME);
	DIR *stream = fd < 0 ? NULL : fdopendir(fd);
	size_t length = strlen(scan->path);
	const struct dirent *entry;

	if (!stream)
		return unreadable(scan);
	scan->model->object[id].held = true;
	while (errno = 0, !fchdir(fd) && (entry = readdir(stream))) {
		if (!strcmp(entry->d_name, ".") || !strcmp(entry->d_name, ".."))
			continue;
		path_append(scan->path, entry->d_name);
		scan_entry(scan, id, entry);
		scan->path[length] = '\0';
	}
	if (errno)
		unreadable(scan);
	closedir(stream);
}

static int new_object(struct scan *scan, const struct stat *status)
{
	int id = ++scan->count;

	scan->status[id] = *status;
	scan->model->object[id] = (struct object){
		.mode = status->st_mode,
		.uid = status->st_uid,
		.gid = status->st_gid,
		.rdev = status->st_rdev,
		.atime = time_to_ns(status->st_atim),
		.mtime = time_to_ns(status->st_mtim),
	};
	return id;
}

/* @name is in the working directory, which this may change. */
static int scan_object(struct scan *scan, const char *name)
{
	struct stat status;
	int id;

	if (lstat(name, &status)) {
		unreadable(scan);
		return NONE;
	}
	for (id = ROOT; id <= scan->count; id++)
		if (scan->status[id].st_ino == status.st_ino && !S_ISDIR(status.st_mode))
			return id;
	if (id == MAX_OBJECTS) {
		fault(scan, "extra", "more objects than the workload makes");
		return NONE;
	}
	id = new_object(scan, &status);
	scan_xattrs(scan, &scan->model->object[id], name);
	if (S_ISDIR(status.st_mode))
		scan_directory(scan, id, name);
	else if (S_ISREG(status.st_mode) || S_ISLNK(status.st_mode))
		scan_contents(scan, id, name);
	return id;
}

static void check_link_counts(struct scan *scan)
{
	for (int id = ROOT; id <= scan->count; id++) {
		const struct stat *status = &scan->status[id];
		unsigned int names = scan->model->object[id].links;

		if (S_ISDIR(status->st_mode) || status->st_nlink == names)
			continue;
		printf("links: inode %ju has %u names and a link count of %ju\n",
		       (uintmax_t)status->st_ino, names, (uintmax_t)status->st_nlink);
		scan->faults++;
	}
}

unsigned int scan_tree(struct model *model, const char *path)
{
	struct scan scan = { .model = model, .path = "." };
	int home = open(".", O_PATH);

	if (chdir(path))
		unreadable(&scan);
	else if (scan_object(&scan, "."))
		model->object[ROOT].links = 1;
	check_link_counts(&scan);
	if (fchdir(home))
		unreadable(&scan);
	close(home);
	return scan.faults;
}
