// SPDX-License-Identifier: GPL-2.0
/* The calls that crash tests need and a shell cannot make. */
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define PAGE	4096

static long require(long result, const char *call)
{
	if (result < 0)
		err(EXIT_FAILURE, "%s", call);
	return result;
}

#define MUST(call)	require(call, #call)

static void swap_names(char **names)
{
	MUST(renameat2(AT_FDCWD, names[0], AT_FDCWD, names[1], RENAME_EXCHANGE));
}

static void white_out(char **names)
{
	MUST(renameat2(AT_FDCWD, names[0], AT_FDCWD, names[1], RENAME_WHITEOUT));
}

/* Leaves a child behind, which keeps the files and mappings until the crash. */
static pid_t linger(void)
{
	pid_t pid = MUST(fork());

	if (pid)
		return pid;
	close(STDOUT_FILENO);
	close(STDERR_FILENO);
	for (;;)
		pause();
}

/* Prints a path by which the shell can reach the nameless file. */
static void hold_tmpfile(char **directory)
{
	int fd = MUST(open(*directory, O_TMPFILE | O_RDWR, 0600));

	printf("/proc/%d/fd/%d\n", linger(), fd);
}

static char *map(const char *path, size_t pages)
{
	int fd = MUST(open(path, O_RDWR));
	char *address = mmap(NULL, pages * PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

	if (address == MAP_FAILED)
		err(EXIT_FAILURE, "mmap");
	return address;
}

static void store(char **path)
{
	memset(map(*path, 1), 's', PAGE);
}

/* Pages that were mapped and dirty before a checkpoint are changed after it, in three ways. */
static void store_after_sync(char **paths)
{
	char *pages = map(paths[0], 3), bytes[PAGE];
	int memory = MUST(open("/proc/self/mem", O_RDWR));
	int source = MUST(open(paths[1], O_RDONLY | O_DIRECT));

	memset(pages, 'o', 3 * PAGE);
	MUST(syncfs(MUST(open(paths[0], O_RDONLY))));
	memset(pages, 's', PAGE);
	memset(bytes, 'p', PAGE);
	MUST(pwrite(memory, bytes, PAGE, (off_t)(pages + PAGE)));
	MUST(read(source, pages + 2 * PAGE, PAGE));
	linger();
}

/* The disk writes to the page without Rio's knowledge. */
static void read_into(char **paths)
{
	int source = MUST(open(paths[1], O_RDONLY | O_DIRECT));

	MUST(read(source, map(paths[0], 1), PAGE));
}

static void read_into_and_sync(char **paths)
{
	int source = MUST(open(paths[1], O_RDONLY | O_DIRECT));
	char *page = map(paths[0], 1);

	MUST(read(source, page, PAGE));
	MUST(msync(page, PAGE, MS_SYNC));
}

/* Stores a rising number to two mapped files and writes it to a third, in that order, for ever. */
static void count(char **paths)
{
	volatile long *first = (long *)map(paths[0], 1), *second = (long *)map(paths[1], 1);
	int third = MUST(open(paths[2], O_WRONLY));

	for (long number = 1;; number++) {
		*first = number;
		*second = number;
		MUST(pwrite(third, &number, sizeof(number), 0));
	}
}

int main(int argc, char **argv)
{
	static const struct {
		const char *name;
		int operands;
		void (*run)(char **operands);
	} commands[] = {
		{ "exchange", 2, swap_names },
		{ "whiteout", 2, white_out },
		{ "tmpfile", 1, hold_tmpfile },
		{ "store", 1, store },
		{ "store-after-sync", 2, store_after_sync },
		{ "read-into", 2, read_into },
		{ "read-into-and-sync", 2, read_into_and_sync },
		{ "count", 3, count },
	};

	for (size_t i = 0; i < sizeof(commands) / sizeof(commands[0]); i++) {
		if (argc == commands[i].operands + 2 && !strcmp(argv[1], commands[i].name)) {
			commands[i].run(argv + 2);
			return EXIT_SUCCESS;
		}
	}
	errx(EXIT_FAILURE, "unknown command, or the wrong number of operands");
}
