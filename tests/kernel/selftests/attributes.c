// SPDX-License-Identifier: GPL-2.0
/* Owners, modes, times and xattrs, and that a late write-back undoes none of them. */
#include <linux/btrfs.h>
#include <linux/capability.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <sys/mman.h>
#include <sys/vfs.h>
#include <sys/xattr.h>

#include "support.h"

#define CAPABILITY	"security.capability"
#define ACCESS_ACL	"system.posix_acl_access"

static const struct vfs_cap_data net_raw = {
	.magic_etc = VFS_CAP_REVISION_2,
	.data[0].permitted = 1 << CAP_NET_RAW,
};

static const struct {
	struct posix_acl_xattr_header header;
	struct posix_acl_xattr_entry entries[5];
} nobody_may_write = {
	{ POSIX_ACL_XATTR_VERSION },
	{
		{ ACL_USER_OBJ, 7, ACL_UNDEFINED_ID },
		{ ACL_USER, 7, NOBODY },
		{ ACL_GROUP_OBJ, 0, ACL_UNDEFINED_ID },
		{ ACL_MASK, 7, ACL_UNDEFINED_ID },
		{ ACL_OTHER, 0, ACL_UNDEFINED_ID },
	},
};

static bool same_time(struct timespec a, struct timespec b)
{
	return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

TEST(times_set_after_a_write_stay)
{
	const struct timespec times[] = { { 1000000000, 123456789 }, { 1100000000, 987654321 } };
	struct stat before, after;

	ASSERT_TRUE(put("dated", "data"));
	ASSERT_EQ(0, utimensat(AT_FDCWD, "dated", times, 0));
	before = status("dated");
	usleep(20000);
	ASSERT_TRUE(checkpoint() && forget_caches());
	after = status("dated");
	EXPECT_TRUE(same_time(times[0], after.st_atim));
	EXPECT_TRUE(same_time(times[1], after.st_mtim));
	EXPECT_TRUE(same_time(before.st_ctim, after.st_ctim));
	EXPECT_TRUE(same_time(times[1], status(below("dated")).st_mtim));
}

TEST(writes_stores_and_truncates_move_the_mtime)
{
	const struct timespec old[] = { { 1, 0 }, { 1, 0 } };
	int fd = create("touched");
	char *map = mmap(NULL, PAGE, PROT_WRITE, MAP_SHARED, fd, 0);

	ASSERT_EQ(0, futimens(fd, old));
	ASSERT_TRUE(fill(fd, 0, 'w', 9));
	EXPECT_LT(1, status("touched").st_mtime);
	ASSERT_EQ(0, futimens(fd, old));
	map[0] = 's';
	EXPECT_LT(1, status("touched").st_mtime);
	ASSERT_EQ(0, futimens(fd, old) || truncate("touched", 5));
	EXPECT_LT(1, status("touched").st_mtime);
	ASSERT_TRUE(says("touched", "swwww"));
	EXPECT_LT(1, status("touched").st_atime);
}

TEST(privileges_given_after_a_write_stay)
{
	int fd = create("privileged");
	char *map = mmap(NULL, PAGE, PROT_WRITE, MAP_SHARED, fd, 0);

	ASSERT_TRUE(fill(fd, 0, 'w', 2));
	ASSERT_EQ(0, fchmod(fd, 06555));
	ASSERT_EQ(0, fsetxattr(fd, CAPABILITY, &net_raw, sizeof(net_raw), 0));
	map[1] = 's';
	EXPECT_TRUE(holds_throughout("privileged", "ws", 2));
	EXPECT_EQ(S_IFREG | 06555, status(below("privileged")).st_mode);
	EXPECT_LT(0, getxattr(below("privileged"), CAPABILITY, NULL, 0));
}

TEST(a_users_write_removes_privileges)
{
	int fd = create("stripped");

	ASSERT_EQ(0, fchmod(fd, 06777));
	ASSERT_EQ(0, fsetxattr(fd, CAPABILITY, &net_raw, sizeof(net_raw), 0));
	ASSERT_TRUE(become_nobody() && fill(fd, 0, 'w', 1));
	EXPECT_EQ(S_IFREG | 0777, status("stripped").st_mode);
	EXPECT_ERRNO(ENODATA, getxattr("stripped", CAPABILITY, NULL, 0));
}

TEST(permissions_are_the_callers)
{
	ASSERT_TRUE(put("roots", "secret"));
	ASSERT_EQ(0, chmod("roots", 0600) || mkdir("public", 0) || chown("public", 0, 42) ||
		     chmod("public", 03777) || mknod("public/roots", S_IFREG | 0666, 0));
	umask(027);
	ASSERT_TRUE(become_nobody());
	EXPECT_ERRNO(EACCES, open("roots", O_RDONLY));
	EXPECT_ERRNO(EACCES, create("denied"));
	EXPECT_ERRNO(EPERM, chmod("roots", 0666));
	EXPECT_ERRNO(EPERM, unlink("public/roots"));
	EXPECT_ERRNO(EPERM, mknod("public/disk", S_IFBLK | 0666, makedev(8, 0)));
	EXPECT_ERRNO(EPERM, setxattr("public/roots", "trusted.x", "", 0, 0));

	ASSERT_TRUE(put("public/mine", "mine"));
	EXPECT_EQ(NOBODY, status("public/mine").st_uid);
	EXPECT_EQ(42, status("public/mine").st_gid);
	EXPECT_EQ(S_IFREG | 0640, status("public/mine").st_mode);
	EXPECT_ERRNO(EPERM, chown("public/mine", 0, -1));
	ASSERT_EQ(0, chmod("public/mine", 0444));
	EXPECT_TRUE(checkpoint() && says(below("public/mine"), "mine"));
}

TEST(acls_are_inherited_and_enforced)
{
	char found[sizeof(nobody_may_write)];

	ASSERT_EQ(0, mkdir("acl", 0755));
	ASSERT_EQ(0, setxattr("acl", "system.posix_acl_default", &nobody_may_write,
			      sizeof(nobody_may_write), 0));
	umask(077);
	ASSERT_EQ(0, mknod("acl/inherits", S_IFREG | 0777, 0) || mknod("acl/loses", S_IFREG, 0));
	ASSERT_EQ(sizeof(found), (size_t)getxattr("acl/inherits", ACCESS_ACL, found, sizeof(found)));
	EXPECT_EQ(0, memcmp(found, &nobody_may_write, sizeof(found)));
	ASSERT_EQ(0, setxattr("acl/loses", ACCESS_ACL, found, sizeof(found), 0));
	EXPECT_EQ(S_IFREG | 0770, status("acl/loses").st_mode);
	ASSERT_EQ(0, removexattr("acl/loses", ACCESS_ACL));

	ASSERT_TRUE(become_nobody());
	EXPECT_LE(0, open("acl/inherits", O_WRONLY));
	EXPECT_ERRNO(EACCES, open("acl/loses", O_WRONLY));
}

TEST(xattrs_of_any_size)
{
	size_t size = lower_is("ext4") ? 3990 : 12000;
	static char large[12000], found[12000];
	long commits;

	memset(large, 'x', size);
	ASSERT_TRUE(put("labelled", ""));
	ASSERT_EQ(0, setxattr("labelled", "user.empty", "", 0, XATTR_CREATE));
	EXPECT_ERRNO(EEXIST, setxattr("labelled", "user.empty", "", 0, XATTR_CREATE));
	EXPECT_EQ(0, getxattr("labelled", "user.empty", NULL, 0));
	ASSERT_EQ(0, removexattr("labelled", "user.empty"));
	commits = counter("lower_commits");
	ASSERT_EQ(0, setxattr("labelled", "user.large", large, size, 0));
	EXPECT_LT(commits, counter("lower_commits"));
	EXPECT_EQ(size, (size_t)getxattr("labelled", "user.large", found, sizeof(found)));
	EXPECT_EQ(0, memcmp(large, found, size));
	EXPECT_EQ(11, listxattr("labelled", found, sizeof(found)));
}

TEST(the_marker_is_out_of_reach)
{
	char list[PAGE];

	ASSERT_LT(0, getxattr(below("."), "trusted.rio", NULL, 0));
	EXPECT_EQ(0, listxattr(".", list, sizeof(list)));
	EXPECT_ERRNO(ENODATA, getxattr(".", "trusted.rio", NULL, 0));
	EXPECT_ERRNO(EPERM, setxattr(".", "trusted.rio", "", 0, 0));
	EXPECT_ERRNO(EPERM, removexattr(".", "trusted.rio"));
	EXPECT_ERRNO(EPERM, change_flags(open(".", O_RDONLY), FS_IMMUTABLE_FL, 0));
}

TEST(data_is_below_before_a_file_turns_immutable)
{
	int fd = create("immutable");
	char *map = mmap(NULL, PAGE, PROT_WRITE, MAP_SHARED, fd, 0);
	struct statx about;

	ASSERT_TRUE(fill(fd, 0, 'w', 2));
	map[1] = 's';
	ASSERT_EQ(0, change_flags(fd, FS_IMMUTABLE_FL, 0));
	EXPECT_TRUE(says(below("immutable"), "ws"));
	EXPECT_ERRNO(EPERM, write(fd, "x", 1));
	EXPECT_ERRNO(EPERM, ftruncate(fd, 0));
	ASSERT_EQ(0, statx(fd, "", AT_EMPTY_PATH, STATX_BTIME, &about));
	EXPECT_TRUE(about.stx_attributes & STATX_ATTR_IMMUTABLE);
	EXPECT_TRUE(about.stx_mask & STATX_BTIME);
	EXPECT_EQ(0, counter("dirty_bytes"));
}

TEST(an_append_only_file_is_written_through)
{
	int fd;

	ASSERT_TRUE(put("journal", "one "));
	fd = open("journal", O_WRONLY | O_APPEND);
	ASSERT_EQ(0, change_flags(fd, FS_APPEND_FL, 0));
	ASSERT_TRUE(says("journal", "one "));
	ASSERT_EQ(3, write(fd, "two", 3));
	EXPECT_EQ(0, counter("dirty_bytes"));
	EXPECT_TRUE(says("journal", "one two") && says(below("journal"), "one two"));
	EXPECT_EQ(0, fallocate(fd, 0, 0, 9));
	EXPECT_TRUE(holds("journal", "one two\0", 9));
	EXPECT_EQ(0, futimens(fd, NULL));
	EXPECT_TRUE(checkpoint());
}

TEST(a_read_only_subvolume_refuses_times_at_once)
{
	struct btrfs_ioctl_vol_args subvolume = { .name = "subvolume" };
	__u64 flags = BTRFS_SUBVOL_RDONLY;

	if (!lower_is("btrfs")) {
		EXPECT_ERRNO(ENOTTY, ioctl(open(".", O_RDONLY), BTRFS_IOC_SUBVOL_CREATE, &subvolume));
		return;
	}
	ASSERT_EQ(0, ioctl(open(below("."), O_RDONLY), BTRFS_IOC_SUBVOL_CREATE, &subvolume));
	ASSERT_TRUE(put("subvolume/file", "kept") && checkpoint());
	EXPECT_NE(status(".").st_dev, status("subvolume/file").st_dev);
	ASSERT_EQ(0, ioctl(open(below("subvolume"), O_RDONLY), BTRFS_IOC_SUBVOL_SETFLAGS, &flags));
	EXPECT_ERRNO(EROFS, utimensat(AT_FDCWD, "subvolume/file", NULL, 0));
	EXPECT_TRUE(holds_throughout("subvolume/file", "kept", 4));
}

TEST(statfs_counts_what_is_only_in_ram)
{
	struct statfs before, after;

	ASSERT_TRUE(checkpoint());
	ASSERT_EQ(0, statfs(".", &before));
	ASSERT_TRUE(fill(create("counted"), 0, 'c', 256 * PAGE));
	ASSERT_EQ(0, statfs(".", &after));
	EXPECT_LE(256 * PAGE, (before.f_bavail - after.f_bavail) * after.f_bsize);
	EXPECT_EQ(NAME_MAX, after.f_namelen);
}

TEST_HARNESS_MAIN
