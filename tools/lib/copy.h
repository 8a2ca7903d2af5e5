/* SPDX-License-Identifier: GPL-2.0 */
/* Whole reads, writes and copies. They fail silently, with errno set. */
#ifndef RIO_TOOLS_LIB_COPY_H
#define RIO_TOOLS_LIB_COPY_H

#include "tools/lib/base.h"

int read_fully(int fd, void *data, size_t size, off_t offset);
int write_fully(int fd, const void *data, size_t size, off_t offset);
/* Copies the bytes below @limit to the same offsets, and leaves holes unwritten. */
int copy_sparse(int from, int to, off_t limit);

#endif
