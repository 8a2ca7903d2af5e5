// SPDX-License-Identifier: GPL-2.0
/* pattern BYTES: writes the test pattern. If that fails, says how much was acknowledged. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "pattern.h"

int main(int argc, char **argv)
{
	static uint64_t chunk[1 << 15];
	size_t size = argc == 2 ? strtoull(argv[1], NULL, 10) : 0;
	size_t done = 0;

	while (done < size) {
		size_t at = done % sizeof(chunk), left = sizeof(chunk) - at;
		ssize_t written;

		make_pattern(chunk, done - at, sizeof(chunk));
		written = write(1, (char *)chunk + at, size - done < left ? size - done : left);
		if (written < 0) {
			fprintf(stderr, "%zu bytes written: %s\n", done, strerror(errno));
			return 1;
		}
		done += written;
	}
	return argc != 2;
}
