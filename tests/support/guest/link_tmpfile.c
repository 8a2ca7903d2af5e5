// SPDX-License-Identifier: GPL-2.0
/* Usage: link_tmpfile DIRECTORY NAME. Copies a line of input to an O_TMPFILE, and names that. */
#include <err.h>
#include <fcntl.h>
#include <unistd.h>

int main(int argc, char **argv)
{
	int fd = argc == 3 ? open(argv[1], O_TMPFILE | O_WRONLY, 0644) : -1;
	char line[256];
	ssize_t size = read(STDIN_FILENO, line, sizeof(line));

	if (fd < 0 || size < 0 || write(fd, line, size) != size ||
	    linkat(fd, "", AT_FDCWD, argv[2], AT_EMPTY_PATH))
		err(1, "link_tmpfile");
	return 0;
}
