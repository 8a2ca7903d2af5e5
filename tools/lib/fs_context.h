/* SPDX-License-Identifier: GPL-2.0 */
/* The kernel's mount API, with its explanations passed on to the user. */
#ifndef RIO_TOOLS_LIB_FS_CONTEXT_H
#define RIO_TOOLS_LIB_FS_CONTEXT_H

#include <sys/mount.h>

#include "tools/lib/base.h"

/* A NULL @value sets a flag. */
int fs_set(int fs, const char *key, const char *value);
/* A list with commas, or NULL. If @sloppy, options that are refused are dropped. */
int fs_set_options(int fs, const char *options, bool sloppy);
/* Those MS_* flags that belong to a superblock. */
int fs_set_flags(int fs, unsigned long flags);
/* FSCONFIG_CMD_*; @name is for the message. */
int fs_command(int fs, unsigned int command, const char *name);
/* Those MS_* flags that belong to a mount, as MOUNT_ATTR_*. */
unsigned int mount_attributes(unsigned long flags);

#endif
