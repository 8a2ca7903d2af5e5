/* SPDX-License-Identifier: GPL-2.0 */
/* Open directories. */
#ifndef RIO_VFS_DIR_H
#define RIO_VFS_DIR_H

#include <linux/fs.h>

extern const struct file_operations rio_dir_operations;

#endif
