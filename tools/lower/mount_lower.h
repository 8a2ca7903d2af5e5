/* SPDX-License-Identifier: GPL-2.0 */
/* The lower file system before Rio is mounted on it. */
#ifndef RIO_TOOLS_LOWER_MOUNT_LOWER_H
#define RIO_TOOLS_LOWER_MOUNT_LOWER_H

#include "tools/lower/lower.h"

/* Whether @path is a directory, or a device with a file system that Rio can use. */
bool can_be_lower(const char *path);
/* Repairs what is safe to repair, as a boot does, and refuses a file system that needs more. */
int fsck_lower_device(const char *device, bool verbose);
/* Mounts @device where nothing else can reach it. Returns the mount's descriptor, or -1. */
int mount_privately(const char *device, const char *options, bool sloppy);
/* Refuses what Rio cannot rely on, including the modes that only user space can see. */
int check_lower_mode(const struct lower *lower);

#endif
