// SPDX-License-Identifier: GPL-2.0
/* Which cache holds a file, and that readers cannot tell. */
#include <sys/mman.h>

#include "support.h"

#define SIZE	(2 * 1024 * 1024 + 100)
#define PAGES	(SIZE / PAGE + 1)

/* A large file, cached nowhere, with a reader. */
FIXTURE(cold)
{
	char name[64];
	char *model;
	int reader;
};

FIXTURE_SETUP(cold)
{
	int fd;

	snprintf(self->name, sizeof(self->name), "file-%d", getpid());
	self->model = malloc(SIZE);
	for (int i = 0; i < SIZE; i++)
		self->model[i] = i % 251;
	fd = create(self->name);
	ASSERT_EQ(SIZE, write(fd, self->model, SIZE));
	ASSERT_TRUE(!close(fd) && checkpoint() && forget_caches());
	self->reader = open(self->name, O_RDONLY);
	/* Linux 6.1's drop_caches passes over the pages in another CPU's batch. */
	ASSERT_EQ(0, posix_fadvise(self->reader, 0, 0, POSIX_FADV_DONTNEED));
}

FIXTURE_TEARDOWN(cold)
{
	EXPECT_EQ(0, unlink(self->name));
}

static int cached_pages(const char *name)
{
	int fd = open(name, O_RDONLY), count = 0;
	void *map = mmap(NULL, SIZE, PROT_READ, MAP_SHARED, fd, 0);
	unsigned char present[PAGES];

	if (mincore(map, SIZE, present) || munmap(map, SIZE) || close(fd))
		return -1;
	for (int i = 0; i < PAGES; i++)
		count += present[i] & 1;
	return count;
}

TEST_F(cold, a_file_that_nobody_writes_is_not_copied)
{
	long copied = counter("pages_copied");

	EXPECT_TRUE(holds(self->name, self->model, SIZE));
	EXPECT_EQ(copied, counter("pages_copied"));
	EXPECT_EQ(0, cached_pages(self->name));
	EXPECT_EQ(PAGES, cached_pages(below(self->name)));
	EXPECT_EQ(0, posix_fadvise(self->reader, 0, 0, POSIX_FADV_DONTNEED));
	EXPECT_GT(PAGES / 2, cached_pages(below(self->name)));
}

TEST_F(cold, a_file_that_is_open_for_writing_is_cached_once)
{
	EXPECT_LE(0, open(self->name, O_WRONLY));
	EXPECT_TRUE(holds(self->name, self->model, SIZE));
	EXPECT_EQ(PAGES, cached_pages(self->name));
	/* Another CPU may still hold a batch of them. */
	EXPECT_GT(32, cached_pages(below(self->name)));
}

TEST_F(cold, a_reader_sees_a_later_write)
{
	int writer;
	char byte;

	ASSERT_TRUE(holds(self->name, self->model, SIZE));
	writer = open(self->name, O_WRONLY);
	ASSERT_TRUE(fill(writer, 5000, 'w', 1) && !close(writer));
	EXPECT_EQ(1, pread(self->reader, &byte, 1, 5000));
	EXPECT_EQ('w', byte);
	self->model[5000] = 'w';
	EXPECT_TRUE(holds_throughout(self->name, self->model, SIZE));
}

/* The size is as it was and no page is dirty, so only the cut tells. */
TEST_F(cold, a_reader_sees_a_truncate_that_was_undone)
{
	ASSERT_TRUE(holds(self->name, self->model, SIZE));
	ASSERT_TRUE(!truncate(self->name, PAGE) && !truncate(self->name, SIZE));
	memset(self->model + PAGE, 0, SIZE - PAGE);
	EXPECT_TRUE(holds_throughout(self->name, self->model, SIZE));
}

TEST_F(cold, a_write_reads_in_its_source_and_stops_where_that_ends)
{
	char *map = mmap(NULL, SIZE, PROT_READ, MAP_SHARED, self->reader, 0);
	int copy = create("copy");

	ASSERT_EQ(0, mprotect(map + 40 * PAGE, PAGE, PROT_NONE));
	EXPECT_EQ(40 * PAGE - 7, write(copy, map + 7, SIZE - 7));
	EXPECT_ERRNO(EFAULT, write(copy, map + 40 * PAGE, 1));
	EXPECT_TRUE(holds_throughout("copy", self->model + 7, 40 * PAGE - 7));
	EXPECT_EQ(0, unlink("copy"));
}

TEST(a_file_can_be_as_long_as_below_and_no_longer)
{
	int fd = create("long"), plain = create(below("plain"));

	for (int bits = 33; bits < 61; bits += 3) {
		off_t end = 1LL << bits;
		int error = lseek(plain, end, SEEK_SET) < 0 ? EFBIG : 0;

		EXPECT_ERRNO(error, pwrite(fd, "z", 1, end - 1));
	}
	EXPECT_TRUE(checkpoint());
	EXPECT_EQ(status("long").st_size, status(below("long")).st_size);
	EXPECT_EQ(0, unlink("long") | unlink(below("plain")));
}

TEST_HARNESS_MAIN
