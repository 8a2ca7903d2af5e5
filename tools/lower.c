// SPDX-License-Identifier: GPL-2.0
#include <sys/mount.h>
#include <sys/statfs.h>
#include <sys/statvfs.h>
#include <sys/sysmacros.h>

#include "lower.h"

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
	/* Without one it matches no reserve, and the module refuses it by name. */
	if (handle_at(lower->root, "", &lower->root_handle) &&
	    errno != EOPNOTSUPP && errno != EOVERFLOW)
		return fail_errno("cannot identify %s", lower->name);
	return 0;
}

int lower_open(struct lower *lower, int dirfd, const char *path, const char *name)
{
	const int flags = O_RDONLY | O_DIRECTORY | O_CLOEXEC;

	/* A mount that is private already cannot be copied, and need not be. */
	*lower = (struct lower){
		.name = name,
		.tree = open_tree(dirfd, path, OPEN_TREE_CLONE | OPEN_TREE_CLOEXEC),
	};
	lower->root = lower->tree < 0 ? openat(dirfd, path, flags) : openat(lower->tree, ".", flags);
	if (lower->root < 0)
		warn("cannot open the lower directory %s", name);
	else if (!read_identity(lower))
		return 0;
	lower_close(lower);
	return -1;
}

void lower_close(struct lower *lower)
{
	close_fd(&lower->root);
	close_fd(&lower->tree);
}

bool lower_is_read_only(const struct lower *lower)
{
	struct statvfs fs;

	return !fstatvfs(lower->root, &fs) && fs.f_flag & ST_RDONLY;
}

pid_t lower_ext4_journal(const struct lower *lower)
{
	scoped_string device = NULL;
	char path[PATH_MAX], task[32];
	scoped_fd fd = -1;
	struct stat st;
	ssize_t size;

	if (fstat(lower->root, &st))
		return -1;
	snprintf(path, sizeof(path), "/sys/dev/block/%u:%u", major(st.st_dev), minor(st.st_dev));
	device = realpath(path, NULL);
	if (!device)
		return -1;
	snprintf(path, sizeof(path), "/sys/fs/ext4/%s/journal_task", basename(device));
	fd = open(path, O_RDONLY | O_CLOEXEC);
	size = read(fd, task, sizeof(task) - 1);
	if (size <= 0)
		return -1;
	task[size] = '\0';
	/* In another PID namespace the journal's number reads as 0. */
	return task[0] == '<' ? 0 : atoi(task) ?: -1;
}
