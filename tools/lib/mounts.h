/* SPDX-License-Identifier: GPL-2.0 */
/* The Rio mounts that exist, and what sysfs says of each. */
#ifndef RIO_TOOLS_LIB_MOUNTS_H
#define RIO_TOOLS_LIB_MOUNTS_H

#include <libmount/libmount.h>

#include "tools/lib/sysfs.h"

struct mounts {
	struct libmnt_table *table;	/* of every type */
	struct libmnt_fs **list;
	size_t count;
};

/* Those that hold @paths, or all if there are none. Ends the program if one is not on Rio. */
const struct mounts *find_mounts(char *const *paths, int count);

struct value mount_value(struct libmnt_fs *fs, const char *name);
int64_t mount_number(struct libmnt_fs *fs, const char *name);

/* A line of the file "mirrors". An absent one's device and driver are "-". */
struct mirror_line {
	char device[256];
	char driver[32];
	char state[32];
};

bool next_mirror(const char **text, struct mirror_line *line);
bool is_degraded(const char *mirrors);

#endif
