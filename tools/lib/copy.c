// SPDX-License-Identifier: GPL-2.0
#include <sys/sendfile.h>

#include "tools/lib/copy.h"

int read_fully(int fd, void *data, size_t size, off_t offset)
{
	for (size_t done = 0; done < size;) {
		ssize_t got = pread(fd, (char *)data + done, size - done, offset + done);

		if (!got)
			errno = ENODATA;
		if (got <= 0)
			return -1;
		done += got;
	}
	return 0;
}

int write_fully(int fd, const void *data, size_t size, off_t offset)
{
	for (size_t done = 0; done < size;) {
		ssize_t put = pwrite(fd, (const char *)data + done, size - done, offset + done);

		if (put <= 0)
			return -1;
		done += put;
	}
	return 0;
}

static int copy_range(int from, int to, off_t start, off_t end)
{
	ssize_t done = lseek(to, start, SEEK_SET) < 0 ? -1 : 1;

	while (start < end && done > 0)
		done = sendfile(to, from, &start, end - start);
	return done < 0 ? -1 : 0;
}

int copy_sparse(int from, int to, off_t limit)
{
	off_t start, end = 0;

	while ((start = lseek(from, end, SEEK_DATA)) >= 0 && start < limit) {
		end = lseek(from, start, SEEK_HOLE);
		if (end < 0 || copy_range(from, to, start, MIN(end, limit)))
			return -1;
	}
	return start < 0 && errno != ENXIO ? -1 : 0;
}
