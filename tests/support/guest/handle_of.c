// SPDX-License-Identifier: GPL-2.0
/* Prints each file's handle in hexadecimal: its type, its size and its bytes. */
#include <err.h>
#include <fcntl.h>
#include <stdio.h>

int main(int argc, char **argv)
{
	for (int i = 1; i < argc; i++) {
		union {
			struct file_handle handle;
			char space[sizeof(struct file_handle) + MAX_HANDLE_SZ];
		} buffer = { .handle.handle_bytes = MAX_HANDLE_SZ };
		struct file_handle *handle = &buffer.handle;
		int mount_id;

		if (name_to_handle_at(AT_FDCWD, argv[i], handle, &mount_id, 0))
			err(1, "%s", argv[i]);
		printf("%02x%02x", handle->handle_type, handle->handle_bytes);
		for (unsigned int j = 0; j < handle->handle_bytes; j++)
			printf("%02x", handle->f_handle[j]);
		putchar('\n');
	}
	return 0;
}
