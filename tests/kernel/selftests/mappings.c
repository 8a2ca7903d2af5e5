// SPDX-License-Identifier: GPL-2.0
/* Mapped files, and each way in which the kernel stores into them for a user. */
#include <setjmp.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/uio.h>
#include <sys/wait.h>

#include "support.h"

#define SIZE (4 * PAGE)

/* A shared mapping of pages that write(2) has left registered and protected. */
FIXTURE(mapped)
{
	char name[64];
	char model[2 * SIZE];
	char *map;
	int fd;
};

FIXTURE_SETUP(mapped)
{
	snprintf(self->name, sizeof(self->name), "mapped-%d", getpid());
	self->fd = create(self->name);
	memset(self->model, 0, sizeof(self->model));
	memset(self->model, 'o', SIZE);
	ASSERT_TRUE(fill(self->fd, 0, 'o', SIZE));
	self->map = mmap(NULL, SIZE, PROT_READ | PROT_WRITE, MAP_SHARED, self->fd, 0);
	ASSERT_NE(MAP_FAILED, self->map);
}

FIXTURE_TEARDOWN(mapped)
{
	EXPECT_EQ(0, unlink(self->name));
}

#define STORE(offset, byte) (self->map[offset] = self->model[offset] = (byte))
#define EXPECT_MODEL(size) EXPECT_TRUE(holds_throughout(self->name, self->model, size))

TEST_F(mapped, stores_are_noticed_again_after_each_checkpoint)
{
	int round;

	for (round = 0; round < 4; round++) {
		STORE(PAGE + round, 'a' + round);
		ASSERT_EQ(0, msync(self->map, SIZE, MS_SYNC));
		EXPECT_LT(0, counter("dirty_bytes"));
		EXPECT_MODEL(SIZE);
	}
}

TEST_F(mapped, writes_and_stores_see_each_other)
{
	STORE(1, 's');
	ASSERT_TRUE(fill(self->fd, 2, 'w', 1));
	self->model[2] = 'w';
	EXPECT_EQ(0, memcmp(self->map, self->model, SIZE));
	ASSERT_EQ(PAGE, pwrite(self->fd, self->map, PAGE, 2 * PAGE));
	memcpy(self->model + 2 * PAGE, self->model, PAGE);
	ASSERT_EQ(PAGE, pread(self->fd, self->map + 3 * PAGE, PAGE, 0));
	memcpy(self->model + 3 * PAGE, self->model, PAGE);
	EXPECT_MODEL(SIZE);
}

TEST_F(mapped, private_stores_stay_private)
{
	char *copy = mmap(NULL, SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE, self->fd, 0);

	copy[0] = 'p';
	EXPECT_MODEL(SIZE);
	EXPECT_EQ('p', copy[0]);
}

TEST_F(mapped, a_store_past_the_end_never_becomes_data)
{
	ASSERT_EQ(0, ftruncate(self->fd, PAGE + 10));
	memset(self->model + PAGE + 10, 0, SIZE);
	self->map[PAGE + 20] = 'x';
	ASSERT_EQ(0, ftruncate(self->fd, PAGE + 30));
	self->map[PAGE + 40] = 'y';
	ASSERT_TRUE(checkpoint() && fill(self->fd, SIZE - 1, 0, 1));
	EXPECT_MODEL(SIZE);
}

static sigjmp_buf on_fault;

static void return_from_fault(int signal)
{
	siglongjmp(on_fault, signal);
}

TEST_F(mapped, a_store_to_a_truncated_page_is_a_bus_error)
{
	STORE(2 * PAGE, 'x');
	ASSERT_EQ(0, ftruncate(self->fd, PAGE));
	signal(SIGBUS, return_from_fault);
	if (!sigsetjmp(on_fault, true)) {
		STORE(2 * PAGE, 'y');
		ASSERT_TRUE(false);
	}
	EXPECT_MODEL(PAGE);
}

TEST_F(mapped, the_kernel_may_store_for_a_debugger)
{
	int memory = open("/proc/self/mem", O_RDWR);

	ASSERT_EQ(3, pwrite(memory, "mem", 3, (off_t)self->map));
	memcpy(self->model, "mem", 3);
	EXPECT_MODEL(SIZE);
}

TEST_F(mapped, a_direct_read_may_land_in_it)
{
	int source;

	ASSERT_TRUE(fill(create("direct-source"), 0, 'd', PAGE) && checkpoint());
	source = open(below("direct-source"), O_RDONLY | O_DIRECT);
	ASSERT_TRUE(fill(self->fd, 0, 'o', SIZE));
	ASSERT_EQ(PAGE, read(source, self->map + PAGE, PAGE));
	memset(self->model + PAGE, 'd', PAGE);
	EXPECT_MODEL(SIZE);
}

TEST_F(mapped, a_page_stays_registered_while_somebody_holds_it)
{
	struct iovec page = { self->map, PAGE };
	int pipes[2];

	STORE(0, 'h');
	ASSERT_EQ(0, pipe(pipes));
	ASSERT_EQ(PAGE, vmsplice(pipes[1], &page, 1, 0));
	EXPECT_MODEL(SIZE);
	EXPECT_LT(0, counter("dirty_bytes"));
	EXPECT_ERRNO(EBUSY, change_flags(self->fd, FS_NODUMP_FL, 0));
	close(pipes[0]);
	close(pipes[1]);
	ASSERT_EQ(0, change_flags(self->fd, FS_NODUMP_FL, 0));
	EXPECT_EQ(0, counter("dirty_bytes"));
}

TEST_F(mapped, advice_neither_drops_nor_trips_anything)
{
	STORE(1, 'a');
	EXPECT_EQ(0, madvise(self->map, SIZE, MADV_PAGEOUT));
	EXPECT_EQ(0, madvise(self->map, SIZE, MADV_DONTNEED));
	EXPECT_EQ(0, posix_fadvise(self->fd, 0, 0, POSIX_FADV_DONTNEED));
	EXPECT_EQ(0, sync_file_range(self->fd, 0, 0, SYNC_FILE_RANGE_WRITE_AND_WAIT));
	EXPECT_EQ(0, madvise(self->map + PAGE, PAGE, MADV_REMOVE));
	memset(self->model + PAGE, 0, PAGE);
	EXPECT_EQ(0, mlock(self->map, SIZE));
	EXPECT_EQ(1, write(open("/proc/sys/vm/compact_memory", O_WRONLY), "1", 1));
	EXPECT_MODEL(SIZE);
}

/* Whether a store moves the mtime. The sleep outlasts a tick of the file system's clock. */
static bool store_moves_mtime(const char *name, char *byte)
{
	struct timespec before = status(name).st_mtim, after;

	usleep(30 * 1000);
	(*byte)++;
	after = status(name).st_mtim;
	return after.tv_sec != before.tv_sec || after.tv_nsec != before.tv_nsec;
}

TEST_F(mapped, the_first_store_after_each_sync_moves_the_mtime)
{
	char *other = mmap(NULL, SIZE, PROT_READ | PROT_WRITE, MAP_SHARED, self->fd, 0);
	struct timespec last, lower;

	EXPECT_TRUE(store_moves_mtime(self->name, self->map + PAGE));
	EXPECT_TRUE(store_moves_mtime(self->name, other + PAGE));
	ASSERT_EQ(0, msync(self->map + PAGE, PAGE, MS_SYNC));
	EXPECT_TRUE(store_moves_mtime(self->name, self->map + PAGE));
	EXPECT_TRUE(store_moves_mtime(self->name, other + PAGE));
	ASSERT_EQ(0, fsync(self->fd));
	EXPECT_TRUE(store_moves_mtime(self->name, self->map + PAGE));
	ASSERT_EQ(0, fdatasync(self->fd));
	EXPECT_TRUE(store_moves_mtime(self->name, self->map + PAGE));
	ASSERT_EQ(0, sync_file_range(self->fd, PAGE, PAGE, SYNC_FILE_RANGE_WRITE));
	EXPECT_TRUE(store_moves_mtime(self->name, self->map + PAGE));
	ASSERT_TRUE(checkpoint());
	EXPECT_TRUE(store_moves_mtime(self->name, self->map + PAGE));

	last = status(self->name).st_mtim;
	ASSERT_TRUE(checkpoint());
	lower = status(below(self->name)).st_mtim;
	EXPECT_EQ(0, memcmp(&last, &lower, sizeof(last)));
	self->model[PAGE] += 8;
	EXPECT_MODEL(SIZE);
}

/* How many of the pages stay in memory when the kernel drops all that it may. */
static int count_locked(char *map)
{
	unsigned char resident[SIZE / PAGE];
	int count = 0;

	if (!forget_caches() || mincore(map, SIZE, resident))
		return -1;
	for (size_t i = 0; i < sizeof(resident); i++)
		count += resident[i] & 1;
	return count;
}

TEST_F(mapped, locked_pages_stay_in_memory_through_a_checkpoint)
{
	char *reader = mmap(NULL, SIZE, PROT_READ, MAP_PRIVATE, self->fd, 0);

	/* The second time they are locked through a mapping that does not store to them. */
	for (int round = 0; round < 2; round++) {
		char *locked = round ? reader : self->map;

		ASSERT_EQ(0, mlock(locked, SIZE));
		for (int offset = 0; offset < SIZE; offset += PAGE)
			STORE(offset, 'a' + round);
		/* chattr succeeds only once checkpoints have retired every page. */
		ASSERT_EQ(0, change_flags(self->fd, FS_NODUMP_FL, 0));
		ASSERT_EQ(0, madvise(round ? self->map : reader, SIZE, MADV_DONTNEED));
		EXPECT_EQ(SIZE / PAGE, count_locked(locked));
		EXPECT_MODEL(SIZE);
		ASSERT_EQ(0, munlock(locked, SIZE));
	}
}

TEST_F(mapped, preallocating_for_an_append_only_file_keeps_its_last_page_locked)
{
	ASSERT_EQ(0, ftruncate(self->fd, SIZE - 20));
	memset(self->model + SIZE - 20, 0, 20);
	ASSERT_EQ(0, mlock(self->map, SIZE));
	self->map[SIZE - 10] = 'x';
	ASSERT_EQ(0, change_flags(self->fd, FS_APPEND_FL, 0));
	EXPECT_EQ(0, fallocate(self->fd, 0, 0, 2 * SIZE));
	ASSERT_EQ(0, change_flags(self->fd, 0, FS_APPEND_FL));
	EXPECT_EQ(SIZE / PAGE, count_locked(self->map));
	EXPECT_MODEL(2 * SIZE);
}

TEST(a_program_runs_from_ram)
{
	int fd = open("program", O_WRONLY | O_CREAT, 0711), result;
	off_t size = status("/bin/dash").st_size;

	ASSERT_EQ(size, sendfile(fd, open("/bin/dash", O_RDONLY), NULL, size));
	close(fd);
	if (!fork()) {
		if (become_nobody())
			execl("./program", "program", "-c", "exit 7", NULL);
		_exit(1);
	}
	ASSERT_LT(0, wait(&result));
	EXPECT_EQ(7, WEXITSTATUS(result));
}

TEST_HARNESS_MAIN
