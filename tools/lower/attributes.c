// SPDX-License-Identifier: GPL-2.0
#include <sys/xattr.h>
#include <linux/limits.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <linux/xattr.h>

#include "tools/lower/attributes.h"
#include "tools/lower/lower.h"

static char value_buffer[XATTR_SIZE_MAX];

int set_times(int fd, const struct timespec times[2])
{
	/* Not even root can set the times of an append-only object. */
	return utimensat(fd, "", times, AT_EMPTY_PATH) && errno != EPERM ? -1 : 0;
}

int remove_xattr(int fd, const char *name)
{
	return removexattr(fd_path(fd).s, name) && errno != ENODATA ? -1 : 0;
}

/* Returns the value's size, with the value in value_buffer; or -1. */
static ssize_t read_xattr(int fd, const char *name)
{
	ssize_t size = getxattr(fd_path(fd).s, name, value_buffer, RIO_BLOCK_SIZE);

	/* The kernel allocates and clears as much as is asked for, so ask for little at first. */
	if (size < 0 && errno == ERANGE)
		size = getxattr(fd_path(fd).s, name, value_buffer, sizeof(value_buffer));
	if (size < 0 && errno == EOPNOTSUPP)
		errno = ENODATA;
	return size;
}

/* The marker, and the xattrs that replay keeps until it has finished. */
static bool is_reserved(const char *name)
{
	return starts_with(name, RIO_MARKER_NAME) && strchr(".", name[strlen(RIO_MARKER_NAME)]);
}

/* Returns 1 if the object's xattr is not as wanted, 0 if it is, or -1. */
static int xattr_differs(int fd, const struct wanted_xattr *wanted)
{
	const struct bytes *value = &wanted->xattr.value;
	ssize_t size;

	/* No record may disturb the progress of the replay itself. */
	if (!strcmp(wanted->xattr.name, RIO_MARKER_NAME) ||
	    !strcmp(wanted->xattr.name, ACTIVITY_XATTR))
		return 0;
	size = read_xattr(fd, wanted->xattr.name);
	if (size < 0)
		return errno == ENODATA ? !wanted->is_absent : -1;
	return wanted->is_absent || (size_t)size != value->size ||
	       memcmp(value_buffer, value->data, size);
}

static int compare_with_name(const void *name, const void *wanted)
{
	return strcmp(name, ((const struct wanted_xattr *)wanted)->xattr.name);
}

/* A security module gives every object a label, and XFS lists each ACL under a second name. */
static bool is_surplus(const struct attributes *wanted, const char *name)
{
	if (starts_with(name, XATTR_SECURITY_PREFIX) || is_reserved(name) ||
	    starts_with(name, XATTR_TRUSTED_PREFIX "SGI_ACL_"))
		return false;
	return !wanted->xattrs || !bsearch(name, wanted->xattrs, wanted->xattr_count,
					   sizeof(*wanted->xattrs), compare_with_name);
}

/*
 * Counts, and with @remove removes, the xattrs that a new object should not have. It may
 * have inherited an ACL from its directory that it did not inherit before the crash.
 */
static int surplus_xattrs(int fd, const struct attributes *wanted, bool remove)
{
	static char names[XATTR_LIST_MAX];
	ssize_t size = wanted->has_all_xattrs ? listxattr(fd_path(fd).s, NULL, 0) : 0;
	int count = 0;

	/* An object with too many names to list got them from its steps, and inherited none. */
	if (size > XATTR_LIST_MAX || (size < 0 && errno == E2BIG))
		return 0;
	if (size > 0)
		size = listxattr(fd_path(fd).s, names, size);
	for (const char *name = names; name - names < size; name += strlen(name) + 1) {
		if (!is_surplus(wanted, name))
			continue;
		if (remove && remove_xattr(fd, name))
			return -1;
		count++;
	}
	return size < 0 ? -1 : count;
}

/*
 * A chmod changes the mode and then the ACL, and a journal may commit between the two.
 * Returns 1 if the ACL has not caught up with @mode, 0 if it has, or -1.
 */
static int acl_lags(int fd, mode_t mode)
{
	ssize_t size = read_xattr(fd, XATTR_NAME_POSIX_ACL_ACCESS);
	unsigned int perms[ACL_OTHER + 1] = {};
	struct posix_acl_xattr_entry entry;

	if (size < 0)
		return errno == ENODATA ? 0 : -1;
	for (size_t at = sizeof(struct posix_acl_xattr_header); at + sizeof(entry) <= (size_t)size;
	     at += sizeof(entry)) {
		memcpy(&entry, value_buffer + at, sizeof(entry));
		if (le16toh(entry.e_tag) <= ACL_OTHER)
			perms[le16toh(entry.e_tag)] = le16toh(entry.e_perm);
	}
	return (perms[ACL_USER_OBJ] << 6 | perms[ACL_MASK] << 3 | perms[ACL_OTHER]) !=
	       (mode & ACCESSPERMS);
}

static bool owner_differs(const struct stat *st, const struct attributes *wanted)
{
	return st->st_uid != wanted->uid || st->st_gid != wanted->gid;
}

int attributes_differ(int fd, const struct attributes *wanted)
{
	struct stat st;
	int result = 0;

	if (fstat(fd, &st))
		return -1;
	if (owner_differs(&st, wanted))
		return 1;
	if (!S_ISLNK(st.st_mode))
		result = (st.st_mode & ALLPERMS) != wanted->mode ? 1 : acl_lags(fd, wanted->mode);
	for (size_t i = 0; i < wanted->xattr_count && !result; i++)
		result = xattr_differs(fd, &wanted->xattrs[i]);
	result = result ?: surplus_xattrs(fd, wanted, false);
	return MIN(result, 1);
}

/* An object has little room for xattrs, so all that is wrong goes before anything is added. */
static int apply_xattrs(int fd, const struct attributes *wanted)
{
	if (surplus_xattrs(fd, wanted, true) < 0)
		return -1;
	for (size_t i = 0; i < wanted->xattr_count; i++) {
		const struct wanted_xattr *each = &wanted->xattrs[i];
		int differs = xattr_differs(fd, each);

		/* A security module may let its label be replaced, but not removed. */
		if (differs < 0 || (differs && remove_xattr(fd, each->xattr.name) &&
				    (errno != EACCES || each->is_absent)))
			return -1;
	}
	for (size_t i = 0; i < wanted->xattr_count; i++) {
		const struct xattr *xattr = &wanted->xattrs[i].xattr;
		int differs = wanted->xattrs[i].is_absent ? 0 : xattr_differs(fd, &wanted->xattrs[i]);

		if (differs < 0 || (differs && setxattr(fd_path(fd).s, xattr->name, xattr->value.data,
							xattr->value.size, 0)))
			return -1;
	}
	return 0;
}

/* The mode comes last, because a new owner and a new ACL each change it. */
int attributes_apply(int fd, const struct attributes *wanted)
{
	struct stat st;

	if (fstat(fd, &st))
		return -1;
	/* Even a chown to the same owner would strip the file's capabilities. */
	if (owner_differs(&st, wanted) && fchownat(fd, "", wanted->uid, wanted->gid, AT_EMPTY_PATH))
		return -1;
	if (apply_xattrs(fd, wanted))
		return -1;
	return S_ISLNK(st.st_mode) ? 0 : chmod(fd_path(fd).s, wanted->mode);
}
