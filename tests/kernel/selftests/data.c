// SPDX-License-Identifier: GPL-2.0
/* Reading, writing, and changing a file's length and extents. */
#include <linux/falloc.h>
#include <liburing.h>
#include <signal.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/sendfile.h>
#include <sys/wait.h>

#include "support.h"

#define SIZE (8 * PAGE)

/* A file of 'o's, and the model of it. The variants start with it in RAM or below. */
FIXTURE(file)
{
	char name[64];
	char model[4 * SIZE];
	int fd;
};

FIXTURE_VARIANT(file)
{
	bool checkpointed;
};

FIXTURE_VARIANT_ADD(file, in_ram) { false };
FIXTURE_VARIANT_ADD(file, below) { true };

FIXTURE_SETUP(file)
{
	snprintf(self->name, sizeof(self->name), "file-%d", getpid());
	self->fd = create(self->name);
	memset(self->model, 0, sizeof(self->model));
	memset(self->model, 'o', SIZE);
	ASSERT_TRUE(fill(self->fd, 0, 'o', SIZE));
	if (variant->checkpointed)
		ASSERT_TRUE(checkpoint() && forget_caches());
}

FIXTURE_TEARDOWN(file)
{
	EXPECT_EQ(0, unlink(self->name));
}

#define WRITE(offset, byte, size) do {					\
	ASSERT_TRUE(fill(self->fd, offset, byte, size));		\
	memset(self->model + (offset), byte, size);			\
} while (0)
#define EXPECT_MODEL(size) EXPECT_TRUE(holds_throughout(self->name, self->model, size))

TEST_F(file, partial_writes_keep_the_rest)
{
	WRITE(PAGE - 3, 'a', PAGE + 6);
	WRITE(SIZE + PAGE + 5, 'b', 9);
	EXPECT_MODEL(SIZE + PAGE + 14);
}

TEST_F(file, truncated_data_does_not_come_back)
{
	ASSERT_EQ(0, ftruncate(self->fd, PAGE + 7));
	memset(self->model + PAGE + 7, 0, SIZE);
	ASSERT_EQ(0, truncate(self->name, SIZE));
	WRITE(4 * PAGE + 1, 'a', 3);
	ASSERT_TRUE(forget_caches());
	EXPECT_MODEL(SIZE);
}

TEST_F(file, punching_and_zeroing)
{
	ASSERT_EQ(0, fallocate(self->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 9, 3 * PAGE));
	memset(self->model + 9, 0, 3 * PAGE);
	ASSERT_EQ(0, fallocate(self->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 4 * PAGE + 1, 2));
	memset(self->model + 4 * PAGE + 1, 0, 2);
	ASSERT_EQ(0, fallocate(self->fd, FALLOC_FL_ZERO_RANGE, 6 * PAGE - 1, SIZE));
	memset(self->model + 6 * PAGE - 1, 0, SIZE);
	EXPECT_EQ(PAGE, lseek(self->fd, 0, SEEK_HOLE));
	EXPECT_MODEL(6 * PAGE - 1 + SIZE);
}

TEST_F(file, preallocation_outlasts_an_earlier_truncate)
{
	ASSERT_EQ(0, ftruncate(self->fd, PAGE));
	memset(self->model + PAGE, 0, SIZE);
	ASSERT_EQ(0, fallocate(self->fd, 0, 0, 2 * SIZE));
	ASSERT_EQ(0, fallocate(self->fd, FALLOC_FL_KEEP_SIZE, 0, 4 * SIZE));
	EXPECT_MODEL(2 * SIZE);
	EXPECT_LE(4 * SIZE, status(below(self->name)).st_blocks * 512);
}

TEST_F(file, moving_a_range_is_refused)
{
	EXPECT_ERRNO(EOPNOTSUPP, fallocate(self->fd, FALLOC_FL_COLLAPSE_RANGE, 0, PAGE));
	EXPECT_ERRNO(EOPNOTSUPP, fallocate(self->fd, FALLOC_FL_INSERT_RANGE, 0, PAGE));
	EXPECT_MODEL(SIZE);
}

TEST_F(file, holes_are_found_in_ram_and_below)
{
	int pass;

	ASSERT_EQ(0, ftruncate(self->fd, 2 * PAGE));
	ASSERT_TRUE(fill(self->fd, 5 * PAGE, 'a', PAGE));
	ASSERT_EQ(0, ftruncate(self->fd, 1 << 20));
	for (pass = 0; pass < 2; pass++) {
		EXPECT_EQ(3, lseek(self->fd, 3, SEEK_DATA));
		EXPECT_EQ(2 * PAGE, lseek(self->fd, 3, SEEK_HOLE));
		EXPECT_EQ(5 * PAGE, lseek(self->fd, 2 * PAGE, SEEK_DATA));
		EXPECT_EQ(6 * PAGE, lseek(self->fd, 5 * PAGE, SEEK_HOLE));
		EXPECT_ERRNO(ENXIO, lseek(self->fd, 6 * PAGE, SEEK_DATA));
		EXPECT_LE(3 * PAGE, status(self->name).st_blocks * 512);
		EXPECT_GT(1 << 20, status(self->name).st_blocks * 512);
		ASSERT_TRUE(checkpoint());
	}
}

TEST_F(file, append_sync_and_direct_need_no_checkpoint)
{
	int fd = open(self->name, O_RDWR | O_APPEND | O_SYNC | O_DIRECT);
	char *block = memset(aligned_alloc(PAGE, PAGE), 'd', PAGE);
	long checkpoints = counter("checkpoints");

	ASSERT_EQ(PAGE, write(fd, block, PAGE));
	memset(self->model + SIZE, 'd', PAGE);
	ASSERT_EQ(PAGE, pread(fd, block, PAGE, 0));
	EXPECT_EQ(0, memcmp(block, self->model, PAGE));
	EXPECT_EQ(0, fsync(fd) || fdatasync(fd));
	EXPECT_EQ(checkpoints, counter("checkpoints"));
	EXPECT_MODEL(SIZE + PAGE);
}

TEST_F(file, splice_sendfile_and_copy_file_range)
{
	off_t from = 0, to = SIZE;
	int pipes[2];

	WRITE(0, 'a', 10);
	ASSERT_EQ(0, pipe(pipes));
	ASSERT_EQ(100, splice(self->fd, &from, pipes[1], NULL, 100, 0));
	ASSERT_EQ(100, splice(pipes[0], NULL, self->fd, &to, 100, 0));
	from = 0;
	ASSERT_EQ(100, copy_file_range(self->fd, &from, self->fd, &to, 100, 0));
	from = 0;
	ASSERT_EQ(to, lseek(self->fd, 0, SEEK_END));
	ASSERT_EQ(100, sendfile(self->fd, self->fd, &from, 100));
	for (to = SIZE; to < SIZE + 300; to += 100)
		memcpy(self->model + to, self->model, 100);
	EXPECT_MODEL(SIZE + 300);
}

TEST_F(file, io_uring)
{
	static const int results[] = { 5, 0, 7 };
	struct io_uring_cqe *completion;
	struct io_uring_sqe *steps[3];
	struct io_uring ring;
	char found[7];
	int i;

	ASSERT_EQ(0, io_uring_queue_init(4, &ring, 0));
	for (i = 0; i < 3; i++)
		steps[i] = io_uring_get_sqe(&ring);
	io_uring_prep_write(steps[0], self->fd, "uring", 5, PAGE - 2);
	io_uring_prep_fsync(steps[1], self->fd, 0);
	io_uring_prep_read(steps[2], self->fd, found, 7, PAGE - 3);
	steps[0]->flags |= IOSQE_IO_LINK;
	steps[1]->flags |= IOSQE_IO_LINK;
	ASSERT_EQ(3, io_uring_submit(&ring));
	for (i = 0; i < 3; i++) {
		ASSERT_EQ(0, io_uring_wait_cqe(&ring, &completion));
		EXPECT_EQ(results[i], completion->res);
		io_uring_cqe_seen(&ring, completion);
	}
	EXPECT_EQ(0, memcmp(found, "ouringo", 7));
	memcpy(self->model + PAGE - 2, "uring", 5);
	EXPECT_MODEL(SIZE);
}

TEST_F(file, a_bad_buffer_writes_only_its_good_part)
{
	char *buffer = mmap(NULL, 2 * PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS,
			    -1, 0);

	memset(buffer, 'g', PAGE);
	ASSERT_EQ(0, munmap(buffer + PAGE, PAGE));
	/* A write evicts the clean pages that it expects to replace. */
	ASSERT_TRUE(holds(self->name, self->model, SIZE));
	EXPECT_ERRNO(EFAULT, pwrite(self->fd, buffer + PAGE, PAGE, 0));
	EXPECT_ERRNO(EFAULT, pwrite(self->fd, buffer + PAGE, PAGE, 2 * SIZE));
	EXPECT_EQ(100, pwrite(self->fd, buffer + PAGE - 100, PAGE, 2 * PAGE));
	memset(self->model + 2 * PAGE, 'g', 100);
	EXPECT_MODEL(SIZE);
}

TEST_F(file, a_write_from_a_mapping_of_the_pages_that_it_replaces)
{
	char *mapping = mmap(NULL, SIZE, PROT_READ, MAP_SHARED, self->fd, 0);

	ASSERT_TRUE(holds(self->name, self->model, SIZE));
	EXPECT_EQ(SIZE, pwrite(self->fd, mapping, SIZE, 0));
	WRITE(PAGE, 'n', PAGE);
	EXPECT_EQ(0, memcmp(mapping, self->model, SIZE));
	ASSERT_EQ(0, munmap(mapping, SIZE));
	EXPECT_MODEL(SIZE);
}

TEST_F(file, limits_on_size_are_met_at_the_write)
{
	int lower = open(below(self->name), O_RDONLY);
	off_t largest = 0, step;

	for (step = 1LL << 62; step; step /= 2)
		if (lseek(lower, largest + step, SEEK_SET) >= 0)
			largest += step;
	EXPECT_TRUE(fill(self->fd, largest - 2 * PAGE, 'z', 1));
	EXPECT_FALSE(fill(self->fd, largest, 'z', 1));
	EXPECT_TRUE(checkpoint());
	EXPECT_EQ(0, ftruncate(self->fd, SIZE));

	signal(SIGXFSZ, SIG_IGN);
	ASSERT_EQ(0, setrlimit(RLIMIT_FSIZE, &(struct rlimit){ 1 << 30, 1 << 30 }));
	EXPECT_ERRNO(EFBIG, pwrite(self->fd, "z", 1, 1 << 30));
	EXPECT_ERRNO(EFBIG, fallocate(self->fd, 0, 1 << 30, 1));
	EXPECT_MODEL(SIZE);
}

TEST(locks_exclude_each_other)
{
	struct flock all = { .l_type = F_WRLCK };
	int first = create("locked"), second = open("locked", O_RDWR);

	ASSERT_EQ(0, flock(first, LOCK_EX));
	EXPECT_ERRNO(EWOULDBLOCK, flock(second, LOCK_SH | LOCK_NB));
	ASSERT_EQ(0, fcntl(first, F_SETLK, &all));
	EXPECT_ERRNO(EAGAIN, fcntl(second, F_OFD_SETLK, &all));
	close(first);
	EXPECT_EQ(0, fcntl(second, F_OFD_SETLK, &all));
}

TEST(a_clean_file_is_not_cached_below)
{
	unsigned char resident[1024];
	static char data[sizeof(resident) * PAGE];
	int fd = create("cached-once"), count = 0;
	void *lower;
	size_t i;

	ASSERT_TRUE(fill(fd, 0, 0, sizeof(data)) && checkpoint() && forget_caches());
	ASSERT_TRUE(holds("cached-once", data, sizeof(data)));
	lower = mmap(NULL, sizeof(data), PROT_READ, MAP_SHARED,
		     open(below("cached-once"), O_RDONLY), 0);
	ASSERT_EQ(0, mincore(lower, sizeof(data), resident));
	for (i = 0; i < sizeof(resident); i++)
		count += resident[i] & 1;
	/* The newest few may still be on their way to the LRU. */
	EXPECT_GE(64, count);
}

TEST_HARNESS_MAIN
