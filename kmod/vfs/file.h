/* SPDX-License-Identifier: GPL-2.0 */
/* Open regular files. */
#ifndef RIO_VFS_FILE_H
#define RIO_VFS_FILE_H

#include <linux/fs.h>

extern const struct file_operations rio_file_operations;

int rio_fsync(struct file *file, loff_t start, loff_t end, int datasync);

#endif
