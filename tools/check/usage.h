/* SPDX-License-Identifier: GPL-2.0 */
/* Checks how Rio is used here: its mounts, its lines in fstab, and what depends on them. */
#ifndef RIO_TOOLS_CHECK_USAGE_H
#define RIO_TOOLS_CHECK_USAGE_H

#include "tools/lib/mounts.h"

void check_mounts(const struct mounts *mounts);
void check_fstab(const struct mounts *mounts);
void check_kdump(const struct mounts *mounts);

#endif
