/* SPDX-License-Identifier: GPL-2.0 */
/* Looking up, making, removing and moving names. */
#ifndef RIO_NAMEI_H
#define RIO_NAMEI_H

#include <linux/fs.h>

extern const struct inode_operations rio_dir_inode_operations;

#endif
