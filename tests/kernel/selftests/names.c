// SPDX-License-Identifier: GPL-2.0
/* Making, moving and removing names. */
#include <dirent.h>
#include <sys/inotify.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "support.h"

TEST(hard_links_share_data_that_is_only_in_ram)
{
	ASSERT_TRUE(put("link-a", "shared"));
	ASSERT_EQ(0, link("link-a", "link-b"));
	EXPECT_EQ(2, status("link-b").st_nlink);
	EXPECT_EQ(status("link-a").st_ino, status("link-b").st_ino);
	ASSERT_EQ(0, unlink("link-a"));
	ASSERT_TRUE(forget_caches());
	EXPECT_EQ(1, status("link-b").st_nlink);
	EXPECT_TRUE(holds_throughout("link-b", "shared", 6));
}

TEST(a_symlink_too_long_for_the_log_is_committed)
{
	size_t size = lower_is("xfs") ? 1023 : 4000;
	char target[PAGE] = {}, found[PAGE];

	memset(target, 'x', size);
	ASSERT_EQ(0, symlink(target, "long-symlink"));
	ASSERT_EQ(size, (size_t)readlink("long-symlink", found, sizeof(found)));
	EXPECT_EQ(0, memcmp(target, found, size));
	if (size == 4000)
		EXPECT_EQ(0, counter("dirty_bytes"));
}

TEST(special_files_work)
{
	struct sockaddr_un address = { AF_UNIX, "socket" };
	int server = socket(AF_UNIX, SOCK_DGRAM, 0);
	char byte = 1;
	int fd;

	ASSERT_EQ(0, mknod("zero", S_IFCHR | 0666, makedev(1, 5)));
	EXPECT_EQ(makedev(1, 5), status("zero").st_rdev);
	EXPECT_EQ(1, read(open("zero", O_RDONLY), &byte, 1));
	EXPECT_EQ(0, byte);

	ASSERT_EQ(0, mkfifo("fifo", 0600));
	fd = open("fifo", O_RDWR);
	EXPECT_EQ(1, write(fd, "f", 1));
	EXPECT_EQ(1, read(fd, &byte, 1));
	EXPECT_EQ('f', byte);

	ASSERT_EQ(0, bind(server, (struct sockaddr *)&address, sizeof(address)));
	EXPECT_EQ(1, sendto(server, "s", 1, 0, (struct sockaddr *)&address, sizeof(address)));
	EXPECT_EQ(1, read(server, &byte, 1));
	EXPECT_EQ('s', byte);
}

TEST(every_rename_flag)
{
	ASSERT_TRUE(put("one", "1") && put("two", "2"));
	ASSERT_EQ(0, mkdir("three", 0755));
	EXPECT_ERRNO(EEXIST, renameat2(AT_FDCWD, "one", AT_FDCWD, "two", RENAME_NOREPLACE));

	ASSERT_EQ(0, renameat2(AT_FDCWD, "one", AT_FDCWD, "three", RENAME_EXCHANGE));
	EXPECT_TRUE(says("three", "1") && S_ISDIR(status("one").st_mode));

	ASSERT_EQ(0, renameat2(AT_FDCWD, "two", AT_FDCWD, "one/two", RENAME_WHITEOUT));
	EXPECT_TRUE(S_ISCHR(status("two").st_mode) && !status("two").st_rdev);

	ASSERT_EQ(0, rename("three", "one/two"));
	EXPECT_ERRNO(ENOTEMPTY, rmdir("one"));
	EXPECT_TRUE(holds_throughout("one/two", "1", 1));
}

static int link_open_file(int fd, const char *name)
{
	return linkat(fd, "", AT_FDCWD, name, AT_EMPTY_PATH);
}

TEST(a_tmpfile_is_committed_only_if_a_checkpoint_saw_it)
{
	int fresh, seen = open(".", O_TMPFILE | O_RDWR, 0600);
	long commits;

	ASSERT_TRUE(fill(seen, 0, 's', 2) && checkpoint());
	fresh = open(".", O_TMPFILE | O_RDWR, 0600);
	ASSERT_TRUE(fill(fresh, 0, 'f', 2));
	commits = counter("lower_commits");

	ASSERT_EQ(0, link_open_file(fresh, "fresh"));
	EXPECT_EQ(commits, counter("lower_commits"));
	ASSERT_EQ(0, link_open_file(seen, "seen"));
	EXPECT_EQ(commits + 1, counter("lower_commits"));
	EXPECT_TRUE(says("fresh", "ff") && says("seen", "ss"));
	EXPECT_ERRNO(ENOENT, link_open_file(open(".", O_TMPFILE | O_RDWR | O_EXCL, 0600), "never"));
}

TEST(an_unlinked_file_lives_while_open_and_is_then_dropped_unwritten)
{
	int fd = create("unlinked");
	long checkpoints;
	char byte;

	ASSERT_TRUE(fill(fd, 0, 'a', PAGE));
	ASSERT_EQ(0, unlink("unlinked"));
	ASSERT_TRUE(checkpoint() && forget_caches());
	EXPECT_EQ(1, pread(fd, &byte, 1, 7));
	EXPECT_EQ('a', byte);

	checkpoints = counter("checkpoints");
	ASSERT_TRUE(fill(fd, 0, 'b', 64 * PAGE));
	EXPECT_LE(64 * PAGE, counter("dirty_bytes"));
	close(fd);
	EXPECT_EQ(0, counter("dirty_bytes"));
	EXPECT_EQ(checkpoints, counter("checkpoints"));
}

TEST(any_name_that_the_lower_file_system_allows)
{
	char name[NAME_MAX + 2] = {};
	int i;

	for (i = 0; i < NAME_MAX; i++)
		name[i] = i + 1 == '/' ? '\\' : i + 1;
	ASSERT_TRUE(put(name, "odd"));
	EXPECT_TRUE(holds_throughout(name, "odd", 3));
	name[NAME_MAX] = 'x';
	EXPECT_ERRNO(ENAMETOOLONG, create(name));
}

TEST(readdir_seeks_and_agrees_with_stat)
{
	char name[NAME_MAX + 8];
	struct dirent *entry;
	int i, count = 0;
	long middle = 0;
	DIR *dir;

	ASSERT_EQ(0, mkdir("many", 0755));
	for (i = 0; i < 200; i++) {
		snprintf(name, sizeof(name), "many/%0200d", i);
		ASSERT_EQ(0, mknod(name, S_IFREG | 0600, 0));
	}
	dir = opendir("many");
	while ((entry = readdir(dir))) {
		snprintf(name, sizeof(name), "many/%s", entry->d_name);
		EXPECT_EQ(status(name).st_ino, entry->d_ino);
		if (++count == 150)
			middle = telldir(dir);
	}
	EXPECT_EQ(202, count);
	for (seekdir(dir, middle); readdir(dir); count--)
		;
	EXPECT_EQ(150, count);
}

TEST(inode_numbers_are_the_lower_ones)
{
	ASSERT_TRUE(put("numbered", "n") && checkpoint() && forget_caches());
	EXPECT_EQ(status(below("numbered")).st_ino, status("numbered").st_ino);
	EXPECT_EQ(status(".").st_dev, status("numbered").st_dev);
}

TEST(inotify_reports_each_change_once)
{
	static const unsigned int expected[] = {
		IN_CREATE, IN_MODIFY, IN_CLOSE_WRITE, IN_MOVED_FROM, IN_MOVED_TO, IN_DELETE,
	};
	int watch = inotify_init1(IN_NONBLOCK);
	char events[PAGE], *at = events, *end;
	size_t i;

	ASSERT_EQ(0, mkdir("watched", 0755));
	ASSERT_LT(0, inotify_add_watch(watch, "watched", IN_ALL_EVENTS & ~IN_OPEN));
	ASSERT_TRUE(put("watched/a", "a") && checkpoint());
	ASSERT_EQ(0, rename("watched/a", "watched/b") || unlink("watched/b"));
	end = events + read(watch, events, sizeof(events));
	for (i = 0; i < ARRAY_SIZE(expected); i++) {
		struct inotify_event event;

		ASSERT_LT(at, end);
		memcpy(&event, at, sizeof(event));
		EXPECT_EQ(expected[i], event.mask);
		at += sizeof(event) + event.len;
	}
	EXPECT_EQ(end, at);
}

TEST(a_name_replaced_below_is_looked_up_again)
{
	ASSERT_TRUE(put("bypassed", "old") && checkpoint());
	ASSERT_EQ(0, unlink(below("bypassed")));
	ASSERT_TRUE(put(below("bypassed"), "new"));
	ASSERT_EQ(0, rename("bypassed", "moved"));
	EXPECT_TRUE(says("moved", "new"));
}

TEST_HARNESS_MAIN
