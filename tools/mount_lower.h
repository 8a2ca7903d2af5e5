/* SPDX-License-Identifier: GPL-2.0 */
/* The lower file system as mount.rio needs it. */
#ifndef RIO_TOOLS_MOUNT_LOWER_H
#define RIO_TOOLS_MOUNT_LOWER_H

#include "lower.h"

/* Mounts @device where nothing else can reach it. Returns the mount's descriptor, or -1. */
int mount_privately(const char *device, const char *options, bool sloppy);
/* Refuses what Rio cannot rely on, including the modes that only user space can see. */
int check_lower_mode(const struct lower *lower);

#endif
