/* SPDX-License-Identifier: GPL-2.0 */
/* Mounting, remounting and unmounting. */
#ifndef RIO_SUPER_H
#define RIO_SUPER_H

#include <linux/fs.h>

extern struct file_system_type rio_fs_type;

#endif
