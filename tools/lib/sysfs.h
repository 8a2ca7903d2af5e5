/* SPDX-License-Identifier: GPL-2.0 */
/* The small files of /sys and /proc. */
#ifndef RIO_TOOLS_LIB_SYSFS_H
#define RIO_TOOLS_LIB_SYSFS_H

#include "tools/lib/base.h"

#define RIO_SYSFS	"/sys/fs/rio"

struct value {
	char s[4096];
};

/* The text of the file whose path is formatted, less its last newline. Empty if unreadable. */
struct value read_value(const char *format, ...) __attribute__((__format__(printf, 1, 2)));
/* The first line of the file that contains @text, to be freed; or NULL. */
char *line_with(const char *path, const char *text);

#endif
