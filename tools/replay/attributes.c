// SPDX-License-Identifier: GPL-2.0
/* Brings an object's attributes to those of a record, from whatever they are. */
#include <linux/limits.h>
#include <sys/xattr.h>
#include <linux/xattr.h>

#include "tools/replay/replay.h"

/* Even a chown to the same owner strips setuid bits and capabilities. */
int set_owner(int fd, uid_t uid, gid_t gid)
{
	struct stat st;

	if (fstat(fd, &st))
		return -1;
	if (st.st_uid == uid && st.st_gid == gid)
		return 0;
	return fchownat(fd, "", uid, gid, AT_EMPTY_PATH);
}

/* Even if it has the mode already: an ACL's mask is committed separately, and may lag. */
int set_mode(int fd, mode_t mode)
{
	struct stat st;

	if (fstat(fd, &st))
		return -1;
	if (S_ISLNK(st.st_mode) || !chmod(fd_path(fd).s, mode & ALLPERMS))
		return 0;
	return errno == EPERM && (st.st_mode & ALLPERMS) == (mode & ALLPERMS) ? 0 : -1;
}

/* The times of an append-only object cannot be set, even by root. */
int set_times(int fd, const struct timespec times[2])
{
	return utimensat(fd, "", times, AT_EMPTY_PATH) && errno != EPERM ? -1 : 0;
}

int set_xattr(int fd, const struct xattr *xattr)
{
	return setxattr(fd_path(fd).s, xattr->name, xattr->value.data, xattr->value.size, 0);
}

int remove_xattr(int fd, const char *name)
{
	return removexattr(fd_path(fd).s, name) && errno != ENODATA ? -1 : 0;
}

/*
 * It may have inherited an ACL now but not then, or have a later and larger value
 * that leaves no room for the others. A security module's label has to stay.
 */
static int remove_all_xattrs(int fd)
{
	static char names[XATTR_LIST_MAX];
	ssize_t size = listxattr(fd_path(fd).s, names, sizeof(names));

	for (const char *name = names; name < names + size; name += strlen(name) + 1) {
		if (!remove_xattr(fd, name))
			continue;
		if (errno != EACCES ||
		    strncmp(name, XATTR_SECURITY_PREFIX, XATTR_SECURITY_PREFIX_LEN))
			return -1;
	}
	return size < 0 ? -1 : 0;
}

int set_all_attributes(int fd, const struct record *record)
{
	struct bytes fields = record->fields;
	struct xattr xattr;

	if (set_owner(fd, record->uid, record->gid) || remove_all_xattrs(fd))
		return -1;
	while (decode_next_xattr(&fields, &xattr))
		if (set_xattr(fd, &xattr))
			return -1;
	return set_mode(fd, record->mode) ?: set_times(fd, record->times);
}
