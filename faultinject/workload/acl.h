/* SPDX-License-Identifier: GPL-2.0 */
/* POSIX ACLs of one shape: owner, one named user, group, mask and others. */
#ifndef WORKLOAD_ACL_H
#define WORKLOAD_ACL_H

#include "model.h"

void acl_build(struct xattr *acl, mode_t mode, uid_t user, unsigned int permissions);
mode_t acl_mode(const struct xattr *acl);
void acl_set_mode(struct xattr *acl, mode_t mode);
void acl_inherit(struct object *object, const struct object *dir);

#endif
