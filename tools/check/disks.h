/* SPDX-License-Identifier: GPL-2.0 */
/* What sysfs says of a disk. The module has the last word, at a mount or in rioctl selftest. */
#ifndef RIO_TOOLS_CHECK_DISKS_H
#define RIO_TOOLS_CHECK_DISKS_H

#include "tools/lib/base.h"

/* Reports whether safe sync can reach @device. */
void check_reserve_device(const char *device);
bool is_encrypted(const char *device);

#endif
