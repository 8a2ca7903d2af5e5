/* SPDX-License-Identifier: GPL-2.0 */
/* A disk, a partition or an image file, in blocks of RIO_BLOCK_SIZE. */
#ifndef RIO_TOOLS_RESERVE_DEVICE_H
#define RIO_TOOLS_RESERVE_DEVICE_H

#include "tools/lib/base.h"

enum device_access {
	DEVICE_READ,
	DEVICE_CLAIM,		/* for writing, and nobody else may claim or mount it */
};

struct device {
	char *path;
	int fd;
	uint64_t blocks;
	bool is_image;
	dev_t number;		/* of the device, or of the one that holds the image */
	ino_t inode;		/* of the image */
};

/* These fail silently, with errno set. */
int device_open(struct device *device, const char *path, enum device_access access);
int device_read(const struct device *device, uint64_t block, size_t count, void *buffer);
int device_write(const struct device *device, uint64_t block, const void *buffer);
int device_flush(const struct device *device);

void device_close(struct device *device);
bool device_is(const struct device *device, const char *path);
/* Explains the errno that device_open() left. */
int device_explain(const char *path);

#endif
