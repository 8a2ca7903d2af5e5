// SPDX-License-Identifier: GPL-2.0
/*
 * longest-wait create SECONDS: creates a file and looks a name up, ten times a second.
 * longest-wait allocate MIB: allocates and fills memory, one MiB at a time.
 *
 * Prints the seconds that the slowest of those steps took.
 */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "clock.h"

#define MIB		(1 << 20)
#define PAUSE_US	100000

static double longest;

static void time_step(void (*step)(void))
{
	double start = now(), taken;

	step();
	taken = now() - start;
	if (taken > longest)
		longest = taken;
}

static void create_and_look_up(void)
{
	static int number;
	char name[32];
	int fd;

	snprintf(name, sizeof(name), "created.%d", ++number);
	fd = open(name, O_WRONLY | O_CREAT | O_EXCL, 0600);
	if (fd < 0 || close(fd))
		err(1, "%s", name);
	/* A name that was never asked for is not cached, so this takes the directory's lock. */
	snprintf(name, sizeof(name), "absent.%d", number);
	if (!access(name, F_OK) || errno != ENOENT)
		err(1, "%s", name);
}

static void allocate(void)
{
	if (mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE,
		 -1, 0) == MAP_FAILED)
		err(1, "mmap");
}

int main(int argc, char **argv)
{
	int amount = argc == 3 ? atoi(argv[2]) : 0;

	if (amount > 0 && !strcmp(argv[1], "create")) {
		for (double end = now() + amount; now() < end; usleep(PAUSE_US))
			time_step(create_and_look_up);
	} else if (amount > 0 && !strcmp(argv[1], "allocate")) {
		while (amount--)
			time_step(allocate);
	} else {
		errx(2, "usage: longest-wait create SECONDS | allocate MIB");
	}
	printf("%f\n", longest);
	return 0;
}
