// SPDX-License-Identifier: GPL-2.0
#include <fcntl.h>
#include <stdarg.h>

#include "tools/lib/sysfs.h"

struct value read_value(const char *format, ...)
{
	struct value value = {};
	char path[PATH_MAX];
	scoped_fd fd = -1;
	va_list arguments;
	ssize_t size;

	va_start(arguments, format);
	vsnprintf(path, sizeof(path), format, arguments);
	va_end(arguments);
	fd = open(path, O_RDONLY | O_CLOEXEC);
	size = read(fd, value.s, sizeof(value.s) - 1);
	if (size > 0 && value.s[size - 1] == '\n')
		value.s[size - 1] = '\0';
	return value;
}
