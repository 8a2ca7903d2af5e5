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

char *line_with(const char *path, const char *text)
{
	FILE *file = fopen(path, "re");
	char *line = NULL;
	bool found = false;
	size_t size;

	while (file && !found && getline(&line, &size, file) > 0)
		found = strstr(line, text);
	if (file)
		fclose(file);
	if (found)
		return line;
	free(line);
	return NULL;
}
