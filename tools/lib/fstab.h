/* SPDX-License-Identifier: GPL-2.0 */
/* Rio's lines in /etc/fstab. */
#ifndef RIO_TOOLS_LIB_FSTAB_H
#define RIO_TOOLS_LIB_FSTAB_H

#include <libmount/libmount.h>

#include "tools/lib/base.h"

/* The number of a line that libmount cannot read, and which may be Rio's; or 0. */
int first_bad_fstab_line(void);
/* Each of them once, and then NULL. */
struct libmnt_fs *next_fstab_entry(void);
/*
 * systemd heeds only the first line for a mount point. If that is the lower file
 * system's, a boot would start the services on it, with the dump still pending.
 */
bool systemd_would_skip(const char *target);
#define SKIPPED_PROBLEM	"fstab has an earlier line for %s, so systemd will skip Rio's at boot"
#define SKIPPED_REMEDY	"remove that line, and make its device the source of Rio's"

/* Whether the mount point is the lower directory itself. */
bool covers_its_source(struct libmnt_fs *entry);

static inline bool has_option(struct libmnt_fs *fs, const char *name)
{
	return !mnt_fs_get_option(fs, name, NULL, NULL);
}

#endif
