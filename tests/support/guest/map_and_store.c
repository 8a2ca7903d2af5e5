// SPDX-License-Identifier: GPL-2.0
/*
 * map_and_store FILE PAGES [hold]: stores the test pattern through a shared mapping.
 * With "hold" it also keeps a reference to each page, in a pipe, until it is killed.
 */
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/uio.h>
#include <unistd.h>

#include "pattern.h"

#define PAGE		4096
#define PIPE_PAGES	16

static void hold(void *page, size_t number)
{
	struct iovec vector = { page, PAGE };
	static int ends[2];

	if ((number % PIPE_PAGES == 0 && pipe(ends)) || vmsplice(ends[1], &vector, 1, 0) != PAGE)
		err(1, "vmsplice");
	dprintf(1, "holding %zu\n", number + 1);
}

int main(int argc, char **argv)
{
	size_t pages, i;
	char *map;

	if (argc < 3)
		errx(2, "usage: map_and_store FILE PAGES [hold]");
	pages = strtoull(argv[2], NULL, 10);
	map = mmap(NULL, pages * PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, open(argv[1], O_RDWR), 0);
	if (map == MAP_FAILED)
		err(1, "%s", argv[1]);
	for (i = 0; i < pages; i++) {
		make_pattern((uint64_t *)(map + i * PAGE), i * PAGE, PAGE);
		if (argc > 3)
			hold(map + i * PAGE, i);
	}
	if (argc > 3)
		pause();
	return 0;
}
