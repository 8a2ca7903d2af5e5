/* SPDX-License-Identifier: GPL-2.0 */
/* What the selftests share. Each test runs in a process of its own, in the mount. */
#ifndef RIO_SELFTESTS_SUPPORT_H
#define RIO_SELFTESTS_SUPPORT_H

#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <limits.h>
#include <linux/fs.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "kselftest_harness.h"

#define PAGE	4096
#define NOBODY	65534

#define EXPECT_ERRNO(error, call) EXPECT_EQ(error, (long)(call) == -1 ? errno : 0)

static inline int create(const char *name)
{
	return open(name, O_RDWR | O_CREAT | O_EXCL, 0644);
}

static inline bool put(const char *name, const char *text)
{
	int fd = create(name);

	return write(fd, text, strlen(text)) == (ssize_t)strlen(text) && !close(fd);
}

static inline bool fill(int fd, off_t offset, int byte, size_t size)
{
	char *data = memset(malloc(size), byte, size);
	bool done = pwrite(fd, data, size, offset) == (ssize_t)size;

	free(data);
	return done;
}

static inline bool holds(const char *name, const void *data, size_t size)
{
	char *found = malloc(size + 1);
	int fd = open(name, O_RDONLY);
	bool same = read(fd, found, size + 1) == (ssize_t)size && !memcmp(found, data, size);

	close(fd);
	free(found);
	return same;
}

static inline bool says(const char *name, const char *text)
{
	return holds(name, text, strlen(text));
}

static inline struct stat status(const char *name)
{
	struct stat st = {};

	lstat(name, &st);
	return st;
}

static inline const char *below(const char *name)
{
	static char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s/%s", getenv("RIO_LOWER"), name);
	return path;
}

static inline bool lower_is(const char *type)
{
	return !strcmp(getenv("RIO_LOWER_FS"), type);
}

static inline bool checkpoint(void)
{
	int fd = open(".", O_RDONLY);

	return !syncfs(fd) && !close(fd);
}

static inline bool forget_caches(void)
{
	int fd = open("/proc/sys/vm/drop_caches", O_WRONLY);

	return write(fd, "3", 1) == 1 && !close(fd);
}

/* In the cache now, and after a checkpoint both in the lower file and read back from it. */
static inline bool holds_throughout(const char *name, const void *data, size_t size)
{
	return holds(name, data, size) && checkpoint() && holds(below(name), data, size) &&
	       forget_caches() && holds(name, data, size);
}

static inline long counter(const char *name)
{
	dev_t dev = status(".").st_dev;
	char path[PATH_MAX];
	long value = -1;
	FILE *file;

	snprintf(path, sizeof(path), "/sys/fs/rio/%u:%u/%s", major(dev), minor(dev), name);
	file = fopen(path, "r");
	if (file && fscanf(file, "%ld", &value) == 1)
		fclose(file);
	return value;
}

static inline int change_flags(int fd, int set, int clear)
{
	int flags;

	if (ioctl(fd, FS_IOC_GETFLAGS, &flags))
		return -1;
	flags = (flags | set) & ~clear;
	return ioctl(fd, FS_IOC_SETFLAGS, &flags);
}

static inline bool become_nobody(void)
{
	return !setgroups(0, NULL) && !setgid(NOBODY) && !setuid(NOBODY);
}

#endif
