/* SPDX-License-Identifier: GPL-2.0 */
/* Compares and sets an object's owner, mode and xattrs. Each descriptor may be O_PATH. */
#ifndef RIO_TOOLS_LOWER_ATTRIBUTES_H
#define RIO_TOOLS_LOWER_ATTRIBUTES_H

#include "tools/dump/decode.h"

struct wanted_xattr {
	struct xattr xattr;
	bool is_absent;
	uint64_t seq;		/* of the record that it is from */
};

struct attributes {
	bool has_all_xattrs;	/* Otherwise those that are not mentioned stay as they are. */
	uid_t uid;
	gid_t gid;
	mode_t mode;
	struct wanted_xattr *xattrs;	/* sorted by name */
	size_t xattr_count;
};

/* These fail silently, with errno set. */

/* Returns 1 if attributes_apply() has anything to do, 0 if not, or -1. */
int attributes_differ(int fd, const struct attributes *wanted);
int attributes_apply(int fd, const struct attributes *wanted);
int set_times(int fd, const struct timespec times[2]);
int remove_xattr(int fd, const char *name);

#endif
