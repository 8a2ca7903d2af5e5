// SPDX-License-Identifier: GPL-2.0
#include <fcntl.h>
#include <linux/fs.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

#include "safesync/format.h"
#include "tools/reserve/device.h"

static int claim(int fd, bool is_image)
{
	int read_only = 0;

	if (is_image && flock(fd, LOCK_EX | LOCK_NB))
		errno = EBUSY;
	else if (!is_image && !ioctl(fd, BLKROGET, &read_only) && read_only)
		errno = EROFS;
	else
		return 0;
	return -1;
}

int device_open(struct device *device, const char *path, enum device_access access)
{
	int flags = access == DEVICE_CLAIM ? O_RDWR : O_RDONLY;
	struct stat st;
	off_t size;
	int fd;

	if (stat(path, &st))
		return -1;
	if (!S_ISBLK(st.st_mode) && !S_ISREG(st.st_mode)) {
		errno = ENOTBLK;
		return -1;
	}
	if (access == DEVICE_CLAIM && S_ISBLK(st.st_mode))
		flags |= O_EXCL;
	fd = open(path, flags | O_CLOEXEC);
	if (fd < 0)
		return -1;
	size = lseek(fd, 0, SEEK_END);
	if (size < 0 || (access == DEVICE_CLAIM && claim(fd, S_ISREG(st.st_mode)))) {
		close_fd(&fd);
		return -1;
	}
	/* The module writes past the device's page cache. */
	if (S_ISBLK(st.st_mode))
		posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
	*device = (struct device){
		.path = (S_ISBLK(st.st_mode) ? realpath(path, NULL) : NULL) ?: must(strdup(path)),
		.fd = fd,
		.blocks = size / RIO_BLOCK_SIZE,
		.is_image = S_ISREG(st.st_mode),
		.number = S_ISREG(st.st_mode) ? st.st_dev : st.st_rdev,
		.inode = st.st_ino,
	};
	return 0;
}

int device_explain(const char *path)
{
	switch (errno) {
	case EBUSY:
		return fail("%s is in use; unmount it, or choose another device", path);
	case EROFS:
		return fail("%s is read-only; a reserve must be writable", path);
	case ENOTBLK:
		return fail("%s is not a disk, a partition or an image of one", path);
	case ENOENT:
		return fail("%s does not exist; check the name, or use UUID=", path);
	default:
		return fail_errno("cannot open %s", path);
	}
}

void device_close(struct device *device)
{
	close(device->fd);
	free(device->path);
}

bool device_is(const struct device *device, const char *path)
{
	struct stat st;

	if (stat(path, &st))
		return false;
	if (device->is_image)
		return st.st_dev == device->number && st.st_ino == device->inode;
	return S_ISBLK(st.st_mode) && st.st_rdev == device->number;
}

static int whole(ssize_t done, size_t wanted)
{
	if (done == (ssize_t)wanted)
		return 0;
	if (done >= 0)
		errno = EIO;
	return -1;
}

int device_read(const struct device *device, uint64_t block, size_t count, void *buffer)
{
	size_t size = count * RIO_BLOCK_SIZE;

	return whole(pread(device->fd, buffer, size, block * RIO_BLOCK_SIZE), size);
}

int device_write(const struct device *device, uint64_t block, const void *buffer)
{
	return whole(pwrite(device->fd, buffer, RIO_BLOCK_SIZE, block * RIO_BLOCK_SIZE),
		     RIO_BLOCK_SIZE);
}

int device_flush(const struct device *device)
{
	return fdatasync(device->fd);
}
