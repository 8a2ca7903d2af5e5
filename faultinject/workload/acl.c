// SPDX-License-Identifier: GPL-2.0
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <string.h>

#include "acl.h"

enum { OWNER, USER, GROUP, MASK, OTHERS, NR_ENTRIES };

struct acl {
	struct posix_acl_xattr_header header;
	struct posix_acl_xattr_entry entry[NR_ENTRIES];
};

/* @permissions has three bits for @user and three for the owning group. */
void acl_build(struct xattr *xattr, mode_t mode, uid_t user, unsigned int permissions)
{
	const struct acl acl = {
		.header = { POSIX_ACL_XATTR_VERSION },
		.entry = {
			[OWNER] = { ACL_USER_OBJ, 0, ACL_UNDEFINED_ID },
			[USER] = { ACL_USER, permissions >> 3 & 7, user },
			[GROUP] = { ACL_GROUP_OBJ, permissions & 7, ACL_UNDEFINED_ID },
			[MASK] = { ACL_MASK, 0, ACL_UNDEFINED_ID },
			[OTHERS] = { ACL_OTHER, 0, ACL_UNDEFINED_ID },
		},
	};

	xattr->present = true;
	xattr->size = sizeof(acl);
	memcpy(xattr->value, &acl, sizeof(acl));
	acl_set_mode(xattr, mode);
}

mode_t acl_mode(const struct xattr *xattr)
{
	struct acl acl;

	memcpy(&acl, xattr->value, sizeof(acl));
	return acl.entry[OWNER].e_perm << 6 | acl.entry[MASK].e_perm << 3 |
	       acl.entry[OTHERS].e_perm;
}

void acl_set_mode(struct xattr *xattr, mode_t mode)
{
	struct acl acl;

	memcpy(&acl, xattr->value, sizeof(acl));
	acl.entry[OWNER].e_perm = mode >> 6 & 7;
	acl.entry[MASK].e_perm = mode >> 3 & 7;
	acl.entry[OTHERS].e_perm = mode & 7;
	memcpy(xattr->value, &acl, sizeof(acl));
}

void acl_inherit(struct object *object, const struct object *dir)
{
	const struct xattr *inherited = &dir->xattr[XATTR_DEFAULT_ACL];

	if (!inherited->present || S_ISLNK(object->mode))
		return;
	object->mode &= ~ACCESSPERMS | acl_mode(inherited);
	object->xattr[XATTR_ACCESS_ACL] = *inherited;
	acl_set_mode(&object->xattr[XATTR_ACCESS_ACL], object->mode);
	if (S_ISDIR(object->mode))
		object->xattr[XATTR_DEFAULT_ACL] = *inherited;
}
