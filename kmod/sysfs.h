/* SPDX-License-Identifier: GPL-2.0 */
/* /sys/fs/rio, with a directory for each mount. */
#ifndef RIO_SYSFS_H
#define RIO_SYSFS_H

#include "kmod/core/fs.h"

int rio_sysfs_init(void);
void rio_sysfs_exit(void);
int rio_sysfs_add(struct rio_fs *fs);
/* Harmless if rio_sysfs_add() failed or was never called. */
void rio_sysfs_remove(struct rio_fs *fs);

#endif
