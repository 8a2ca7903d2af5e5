// SPDX-License-Identifier: GPL-2.0
/* Runs a command and prints its peak resident size in KiB, which busybox's time gets wrong. */
#include <err.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

int main(int argc, char **argv)
{
	struct rusage usage;
	int status;

	if (argc < 2)
		errx(2, "usage: peak_memory COMMAND...");
	if (!fork()) {
		execvp(argv[1], argv + 1);
		err(127, "%s", argv[1]);
	}
	if (wait3(&status, 0, &usage) < 0)
		err(1, "cannot run %s", argv[1]);
	printf("%ld\n", usage.ru_maxrss);
	return status != 0;
}
