// SPDX-License-Identifier: GPL-2.0
/* Appends COUNT blocks to a file, with an fsync after each. */
#include <err.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

int main(int argc, char **argv)
{
	static const char block[4096] = "block";
	int fd;

	if (argc != 3)
		errx(2, "usage: append_and_fsync FILE COUNT");
	fd = open(argv[1], O_WRONLY | O_APPEND | O_CREAT, 0644);
	if (fd < 0)
		err(1, "%s", argv[1]);
	for (int left = atoi(argv[2]); left > 0; left--) {
		if (write(fd, block, sizeof(block)) != sizeof(block) || fsync(fd))
			err(1, "%s", argv[1]);
	}
	return 0;
}
