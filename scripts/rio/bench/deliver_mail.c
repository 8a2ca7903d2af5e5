// SPDX-License-Identifier: GPL-2.0
/* deliver-mail COUNT: delivers to the maildir in the working directory, and prints the seconds. */
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "clock.h"

#define MESSAGE_BYTES 4000

static int open_directory(const char *name)
{
	int fd = open(name, O_RDONLY | O_DIRECTORY);

	if (fd < 0)
		err(1, "%s", name);
	return fd;
}

static void deliver(int tmp, int new, const char *name, const char *message)
{
	int fd = openat(tmp, name, O_WRONLY | O_CREAT | O_EXCL, 0600);

	if (fd < 0 || write(fd, message, MESSAGE_BYTES) != MESSAGE_BYTES || fsync(fd) ||
	    close(fd) || renameat(tmp, name, new, name) || fsync(new))
		err(1, "%s", name);
}

int main(int argc, char **argv)
{
	int count = argc == 2 ? atoi(argv[1]) : 0, pid = getpid(), tmp, new;
	char message[MESSAGE_BYTES], name[32];
	double start;

	if (count <= 0)
		errx(2, "usage: deliver-mail COUNT");
	tmp = open_directory("tmp");
	new = open_directory("new");
	memset(message, 'm', sizeof(message));
	start = now();
	for (int i = 0; i < count; i++) {
		snprintf(name, sizeof(name), "%d.%d", pid, i);
		deliver(tmp, new, name, message);
	}
	printf("%f\n", now() - start);
	return 0;
}
