// SPDX-License-Identifier: GPL-2.0
#include <glob.h>
#include <linux/magic.h>
#include <sys/mount.h>
#include <sys/statfs.h>
#include <sys/statvfs.h>
#include <sys/sysmacros.h>
#include <time.h>

#include "tools/lib/sysfs.h"
#include "tools/lower/lower.h"

#define STAT_START_TIME	22	/* its place among the fields of /proc/PID/stat */
#define START_TIME_ERROR 2	/* seconds that start_time() may lose by rounding */
#define EXT4_FAST_COMMIT_BYTE	(1024 + 0x5d)
#define EXT4_FAST_COMMIT_BIT	0x04

union handle_buffer {
	struct file_handle handle;
	char space[sizeof(struct file_handle) + RIO_HANDLE_SIZE];
};

struct text fd_path(int fd)
{
	struct text path;

	snprintf(path.s, sizeof(path.s), "/proc/self/fd/%d", fd);
	return path;
}

int handle_at(int dirfd, const char *name, struct rio_ref *handle)
{
	union handle_buffer buffer = { .handle.handle_bytes = RIO_HANDLE_SIZE };
	int mount_id;

	if (name_to_handle_at(dirfd, name, &buffer.handle, &mount_id, AT_EMPTY_PATH))
		return -1;
	*handle = (struct rio_ref){
		.handle_type = buffer.handle.handle_type,
		.handle_size = buffer.handle.handle_bytes,
	};
	memcpy(handle->handle, buffer.handle.f_handle, handle->handle_size);
	return 0;
}

int has_handle(int dir, const char *name, const struct rio_ref *handle)
{
	struct rio_ref found;

	if (handle_at(dir, name, &found))
		return errno == ENOENT ? 0 : -1;
	return same_handle(&found, handle);
}

struct timespec birth_time(int fd)
{
	struct statx st;

	if (statx(fd, "", AT_EMPTY_PATH, STATX_BTIME, &st) || !(st.stx_mask & STATX_BTIME))
		return (struct timespec){};
	return (struct timespec){ st.stx_btime.tv_sec, st.stx_btime.tv_nsec };
}

/* For handles from handle_at(), whose unused bytes are zeros. */
int compare_handles(const void *left, const void *right)
{
	return memcmp(left, right, sizeof(struct rio_ref));
}

/* ext4, XFS and btrfs all put the number first. In the shortest handles it has 32 bits. */
uint64_t handle_inode(const struct rio_ref *handle)
{
	uint64_t number;

	memcpy(&number, handle->handle, sizeof(number));
	return handle->handle_size > sizeof(number) ? number : (uint32_t)number;
}

int lower_open_handle(const struct lower *lower, const struct rio_ref *handle, int flags)
{
	union handle_buffer buffer = {
		.handle.handle_type = handle->handle_type,
		.handle.handle_bytes = handle->handle_size,
	};

	if (!handle->handle_size || handle->handle_size > RIO_HANDLE_SIZE) {
		errno = ESTALE;
		return -1;
	}
	memcpy(buffer.handle.f_handle, handle->handle, handle->handle_size);
	return open_by_handle_at(lower->root, &buffer.handle, flags | O_CLOEXEC);
}

int lower_open_object(const struct lower *lower, const struct rio_ref *handle, struct stat *st)
{
	int fd = lower_open_handle(lower, handle, O_PATH);

	if (fd < 0) {
		if (errno == ENOENT)
			errno = ESTALE;
		return -1;
	}
	if (!fstat(fd, st)) {
		if (st->st_nlink)
			return fd;
		errno = ESTALE;
	}
	close_fd(&fd);
	return -1;
}

static int read_identity(struct lower *lower)
{
	struct statfs fs;

	if (fstatfs(lower->root, &fs))
		return fail_errno("cannot examine %s", lower->name);
	lower->type = fs.f_type;
	/* A file system without handles matches no reserve, and the module will refuse it. */
	if (handle_at(lower->root, "", &lower->root_handle) &&
	    errno != EOPNOTSUPP && errno != EOVERFLOW)
		return fail_errno("cannot identify %s", lower->name);
	return 0;
}

/* To open a directory by handle the kernel may list its ancestors, so atimes are turned off. */
static int open_in_tree(struct lower *lower, int tree)
{
	struct mount_attr noatime = { .attr_set = MOUNT_ATTR_NOATIME, .attr_clr = MOUNT_ATTR__ATIME };

	lower->tree = tree;
	if (mount_setattr(tree, "", AT_EMPTY_PATH, &noatime, sizeof(noatime)))
		return -1;
	return openat(tree, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
}

int lower_open(struct lower *lower, const char *name, int private_mount)
{
	int tree = private_mount >= 0 ? fcntl(private_mount, F_DUPFD_CLOEXEC, 0) :
		   open_tree(AT_FDCWD, name, OPEN_TREE_CLONE | OPEN_TREE_CLOEXEC);

	*lower = (struct lower){ .name = name, .tree = -1 };
	if (tree < 0 && errno == EINVAL)
		return fail("%s is on an unbindable mount; run 'mount --make-private' on that", name);
	lower->root = tree < 0 ? -1 : open_in_tree(lower, tree);
	if (lower->root < 0)
		warn("cannot open the lower directory %s", name);
	else if (!read_identity(lower))
		return 0;
	lower_close(lower);
	return -1;
}

void lower_close(struct lower *lower)
{
	struct mount_attr relatime = { .attr_clr = MOUNT_ATTR__ATIME };

	close_fd(&lower->root);
	/* The caller's private mount goes on to serve the module. */
	mount_setattr(lower->tree, "", AT_EMPTY_PATH, &relatime, sizeof(relatime));
	close_fd(&lower->tree);
}

bool lower_has_root(const struct lower *lower, const struct rio_ref *handle)
{
	struct rio_ref current;
	scoped_fd fd = -1;

	if (same_handle(handle, &lower->root_handle))
		return true;
	/* XFS encodes handles to suit its mount options. */
	fd = lower_open_handle(lower, handle, O_PATH);
	return fd >= 0 && !handle_at(fd, "", &current) && same_handle(&current, &lower->root_handle);
}

bool lower_is_read_only(const struct lower *lower)
{
	struct statvfs fs;

	return !fstatvfs(lower->root, &fs) && fs.f_flag & ST_RDONLY;
}

struct text lower_device(const struct lower *lower)
{
	scoped_string device = NULL;
	struct text name = {};
	char path[PATH_MAX];
	struct stat st;

	if (fstat(lower->root, &st))
		return name;
	snprintf(path, sizeof(path), "/sys/dev/block/%u:%u", major(st.st_dev), minor(st.st_dev));
	device = realpath(path, NULL);
	if (device)
		snprintf(name.s, sizeof(name.s), "%s", basename(device));
	return name;
}

pid_t lower_ext4_journal(const struct lower *lower)
{
	struct value task = read_value("/sys/fs/ext4/%s/journal_task", lower_device(lower).s);

	/* In another PID namespace the journal's number reads as 0. */
	return !strcmp(task.s, "<none>") ? 0 : atoi(task.s) ?: -1;
}

/* By today's clock, give or take a second; 0 if there is no such process. */
static int64_t start_time(pid_t process)
{
	struct value status = read_value("/proc/%d/stat", process);
	const char *field = strrchr(status.s, ')');
	struct timespec now, uptime;

	for (int i = 2; field && i < STAT_START_TIME; i++)
		field = strchr(field + 1, ' ');
	if (!field)
		return 0;
	clock_gettime(CLOCK_REALTIME, &now);
	clock_gettime(CLOCK_BOOTTIME, &uptime);
	return now.tv_sec - uptime.tv_sec + atoll(field) / sysconf(_SC_CLK_TCK);
}

/* Nothing tells which btrfs a thread serves, so this lists the threads of them all. */
static void list_btrfs_starts(int64_t **starts, size_t *count)
{
	glob_t names;

	if (!glob("/proc/[0-9]*/comm", GLOB_NOSORT, NULL, &names))
		for (size_t i = 0; i < names.gl_pathc; i++)
			if (starts_with(read_value("%s", names.gl_pathv[i]).s, "btrfs-transacti"))
				*APPEND(*starts, *count) =
					start_time(atoi(names.gl_pathv[i] + strlen("/proc/")));
	globfree(&names);
}

/*
 * The kernel does not say when a file system was mounted, but it starts the thread that
 * commits it just before it cleans up after a crash.
 */
bool lower_was_mounting(const struct lower *lower, int64_t time, int slack)
{
	static int64_t *starts;
	static size_t count;

	if (!count && lower->type == BTRFS_SUPER_MAGIC)
		list_btrfs_starts(&starts, &count);
	if (!count)
		*APPEND(starts, count) = start_time(lower_ext4_journal(lower));
	for (size_t i = 0; i < count; i++)
		if (starts[i] && time >= starts[i] - START_TIME_ERROR && time <= starts[i] + slack)
			return true;
	return false;
}

bool lower_superblock_has(const struct lower *lower, off_t byte, uint8_t bit)
{
	char path[PATH_MAX];
	scoped_fd fd = -1;
	uint8_t value;

	snprintf(path, sizeof(path), "/dev/%s", lower_device(lower).s);
	fd = open(path, O_RDONLY | O_CLOEXEC);
	return pread(fd, &value, 1, byte) == 1 && value & bit;
}

bool lower_logs_single_inodes(const struct lower *lower)
{
	if (lower->type == EXT4_SUPER_MAGIC)
		return lower_superblock_has(lower, EXT4_FAST_COMMIT_BYTE, EXT4_FAST_COMMIT_BIT);
	return lower->type == BTRFS_SUPER_MAGIC;
}

bool lower_commits_in_order(const struct lower *lower)
{
	return lower->type != BTRFS_SUPER_MAGIC;
}
