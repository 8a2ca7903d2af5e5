/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What every file of the tools needs. A function that returns int gives 0, or -1
 * once it has told the user why, unless its comment says otherwise.
 */
#ifndef RIO_TOOLS_LIB_BASE_H
#define RIO_TOOLS_LIB_BASE_H

#include <endian.h>
#include <err.h>
#include <errno.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <unistd.h>

#include "tools/lib/compat.h"

#define ARRAY_SIZE(array)	(sizeof(array) / sizeof((array)[0]))
#define COMPARE(a, b)		(((a) > (b)) - ((a) < (b)))
#define PLURAL(count)		((count) == 1 ? "" : "s")

#define fail(...)		(warnx(__VA_ARGS__), -1)
#define fail_errno(...)		(warn(__VA_ARGS__), -1)

static inline void close_fd(const int *fd)
{
	int saved = errno;

	if (*fd >= 0)
		close(*fd);
	errno = saved;
}

static inline void free_string(char *const *string)
{
	free(*string);
}

static inline bool starts_with(const char *text, const char *prefix)
{
	return !strncmp(text, prefix, strlen(prefix));
}

/* Variables that release what they hold when they go out of scope. */
#define released_by(function)	__attribute__((__cleanup__(function)))
#define scoped_fd		released_by(close_fd) int
#define scoped_string		released_by(free_string) char *

/* Everything here can be interrupted and run again, so lack of memory just ends it. */
static inline void *must(void *allocation)
{
	if (!allocation)
		errx(EXIT_FAILURE, "out of memory");
	return allocation;
}

/* A new string, to be freed. */
#define formatted(...) \
	({ char *string_; (char *)must(asprintf(&string_, __VA_ARGS__) < 0 ? NULL : string_); })

/* Returns @array with room for element @count, which is zeroed. */
static inline void *grow(void *array, size_t count, size_t size)
{
	if (!(count & (count - 1)))
		array = must(reallocarray(array, count ? 2 * count : 1, size));
	memset((char *)array + count * size, 0, size);
	return array;
}

/* Adds a zeroed element and points to it. Earlier elements may move. */
#define APPEND(array, count) \
	({ (array) = grow(array, count, sizeof(*(array))); &(array)[(count)++]; })

#endif
