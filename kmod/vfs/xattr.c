// SPDX-License-Identifier: GPL-2.0
#include <linux/cred.h>
#include <linux/slab.h>

#include "kmod/core/fs.h"
#include "kmod/core/inode.h"
#include "kmod/journal/operation.h"
#include "kmod/lib/compat.h"
#include "kmod/lower/attributes.h"
#include "safesync/contents.h"
#include "inode.h"
#include "mmap.h"
#include "xattr.h"

static bool rio_xattr_is_marker(const char *name)
{
	return !strcmp(name, RIO_MARKER_NAME);
}

ssize_t rio_listxattr(struct dentry *dentry, char *list, size_t size)
{
	ssize_t length = vfs_listxattr(RIO_I(d_inode(dentry))->lower, list, size);
	char *name;

	if (length <= 0 || !size)
		return length;
	for (name = list; name < list + length; name += strlen(name) + 1) {
		if (rio_xattr_is_marker(name)) {
			length -= sizeof(RIO_MARKER_NAME);
			memmove(name, name + sizeof(RIO_MARKER_NAME), list + length - name);
			break;
		}
	}
	return length;
}

static int rio_xattr_get_below(struct inode *inode, const char *name, void *value, size_t size)
{
	return __vfs_getxattr(RIO_I(inode)->lower, RIO_I(inode)->lower_inode, name, value, size);
}

static int rio_xattr_get(const struct xattr_handler *handler, struct dentry *dentry,
			 struct inode *inode, const char *name, void *value, size_t size)
{
	return rio_xattr_is_marker(name) ? -ENODATA : rio_xattr_get_below(inode, name, value, size);
}

/* Adds an xattr to the operation's record. Returns where its value goes, or NULL. */
static void *rio_op_add_xattr(struct rio_operation *op, const char *name, size_t size)
{
	size_t name_size = strlen(name) + 1;
	void *field = rio_op_add(op, RIO_FIELD_XATTR, name_size + size);

	return field ? memcpy(field, name, name_size) + name_size : NULL;
}

static void rio_op_add_acl(struct rio_operation *op, int type, const struct posix_acl *acl)
{
	const char *name = type == ACL_TYPE_ACCESS ? XATTR_NAME_POSIX_ACL_ACCESS :
						     XATTR_NAME_POSIX_ACL_DEFAULT;
	void *value, *copy;
	size_t size;

	if (!acl) {
		rio_op_add_xattr(op, name, 0);
		return;
	}
	value = posix_acl_to_xattr(&init_user_ns, acl, &size, GFP_KERNEL | __GFP_NOWARN);
	copy = value ? rio_op_add_xattr(op, name, size) : NULL;
	if (copy)
		memcpy(copy, value, size);
	else
		rio_op_discard(op);
	kfree(value);
}

static int rio_xattr_set_below(struct inode *inode, const char *name, const void *value,
			       size_t size, int flags)
{
	/*
	 * Setting a security xattr clears the lower inode's S_NOSEC. In the
	 * middle of rio_lower_write(), that would let the write remove the
	 * file's capability.
	 */
	bool privileged = S_ISREG(inode->i_mode) && value &&
			  str_has_prefix(name, XATTR_SECURITY_PREFIX);
	int err;

	if (privileged)
		rio_lock_writeback(inode);
	err = rio_lower_setxattr(RIO_FS(inode), RIO_I(inode)->lower, name, value, size, flags);
	if (privileged)
		rio_unlock_writeback(inode);
	return err;
}

static int rio_xattr_change(struct inode *inode, const char *name, const void *value, size_t size,
			    int flags, bool logged)
{
	struct rio_operation op = {
		.objects = { inode },
		.attributes_only = true,
		.pages = value ? PFN_UP(size) + 1 : 0,
	};
	void *copy;
	int err;

	err = rio_op_begin(&op);
	if (err)
		return err;
	err = rio_xattr_set_below(inode, name, value, size, flags);
	if (!err)
		rio_copy_attributes(inode);
	if (!err && logged) {
		rio_op_record(&op, value ? RIO_OP_SETXATTR : RIO_OP_REMOVEXATTR, inode, 0);
		copy = rio_op_add_xattr(&op, name, size);
		if (copy && value)
			memcpy(copy, value, size);
	}
	return rio_op_end(&op, err);
}

static int rio_xattr_set(const struct xattr_handler *handler, struct mnt_idmap *idmap,
			 struct dentry *dentry, struct inode *inode, const char *name,
			 const void *value, size_t size, int flags)
{
	int err;

	if (rio_xattr_is_marker(name))
		return -EPERM;
	if (!value || strcmp(name, XATTR_NAME_CAPS))
		return rio_xattr_change(inode, name, value, size, flags, true);

	/*
	 * Writing to a file removes its capability, and so would the replay of
	 * data or a truncation from before this call. So those go below first.
	 */
	err = rio_quiesce(inode);
	if (err)
		return err;
	err = rio_xattr_change(inode, name, value, size, flags, false);
	rio_unquiesce(inode);
	return err;
}

static const struct xattr_handler any_xattr_handler = {
	.prefix	= "",
	.get	= rio_xattr_get,
	.set	= rio_xattr_set,
};

const struct xattr_handler *rio_xattr_handlers[] = {
	RIO_ACL_XATTR_HANDLERS
	&any_xattr_handler,
	NULL
};

struct posix_acl *rio_get_acl(struct inode *inode, int type, bool rcu)
{
	return rcu ? ERR_PTR(-ECHILD) : get_inode_acl(RIO_I(inode)->lower_inode, type);
}

/*
 * Replay gives an object the mode of its last record. If a new ACL has reached
 * the disk but not the log, that would pair the new ACL with the old mode. On
 * ext4 and XFS the marker tells replay to leave both alone, but on btrfs it
 * proves nothing. There the old ACL is logged first, so that replay restores
 * both. A create record, which lists the ACL, does as well.
 */
static int rio_log_old_acl(struct inode *inode)
{
	struct rio_operation op = { .objects = { inode }, .attributes_only = true };
	u64 durable = rio_registry_durable(&RIO_FS(inode)->registry);
	struct rio_inode *ri = RIO_I(inode);
	struct posix_acl *acl;
	int err;

	if (!rio_is_on_btrfs(inode) || READ_ONCE(ri->last_seq) <= durable ||
	    le64_to_cpu(ri->ref.birth) > durable)
		return 0;
	acl = rio_get_acl(inode, ACL_TYPE_ACCESS, false);
	if (IS_ERR(acl))
		return PTR_ERR(acl);
	err = rio_op_begin(&op);
	if (!err) {
		rio_op_record(&op, acl ? RIO_OP_SETXATTR : RIO_OP_REMOVEXATTR, inode, 0);
		rio_op_add_acl(&op, ACL_TYPE_ACCESS, acl);
		err = rio_op_end(&op, 0);
	}
	posix_acl_release(acl);
	return err;
}

int rio_set_acl(struct mnt_idmap *idmap, RIO_SET_ACL_TARGET *target, struct posix_acl *acl,
		int type)
{
	struct inode *inode = rio_acl_target_inode(target);
	struct rio_operation op = { .objects = { inode }, .attributes_only = true, .pages = !!acl };
	int err;

	err = type == ACL_TYPE_ACCESS ? rio_log_old_acl(inode) : 0;
	if (err)
		return err;
	err = rio_op_begin(&op);
	if (err)
		return err;
	err = rio_lower_set_acl(inode, acl, type);
	if (!err) {
		rio_copy_attributes(inode);
		rio_op_record(&op, acl ? RIO_OP_SETXATTR : RIO_OP_REMOVEXATTR, inode, 0);
		rio_op_add_acl(&op, type, acl);
	}
	return rio_op_end(&op, err);
}

static int rio_record_acl(struct rio_operation *op, struct inode *inode, int type)
{
	struct posix_acl *acl = rio_get_acl(inode, type, false);

	if (IS_ERR_OR_NULL(acl))
		return PTR_ERR_OR_ZERO(acl);
	rio_op_add_acl(op, type, acl);
	posix_acl_release(acl);
	return 0;
}

static int rio_record_xattr(struct rio_operation *op, struct inode *inode, const char *name)
{
	void *value;
	int size;

	if (!strcmp(name, XATTR_NAME_POSIX_ACL_ACCESS))
		return rio_record_acl(op, inode, ACL_TYPE_ACCESS);
	if (!strcmp(name, XATTR_NAME_POSIX_ACL_DEFAULT))
		return rio_record_acl(op, inode, ACL_TYPE_DEFAULT);
	/* XFS lists its own form of each ACL as well. */
	if (str_has_prefix(name, XATTR_TRUSTED_PREFIX "SGI_ACL_"))
		return 0;
	size = rio_xattr_get_below(inode, name, NULL, 0);
	if (size < 0)
		return size;
	value = rio_op_add_xattr(op, name, size);
	return value && rio_xattr_get_below(inode, name, value, size) == size ? 0 : -ERANGE;
}

static int rio_record_listed_xattrs(struct rio_operation *op, struct inode *inode, ssize_t size)
{
	struct dentry *lower = RIO_I(inode)->lower;
	char *list = kmalloc(size, GFP_KERNEL | __GFP_NOWARN);
	char *name;
	int err;

	if (!list)
		return -ENOMEM;
	size = d_inode(lower)->i_op->listxattr(lower, list, size);
	err = min_t(ssize_t, size, 0);
	for (name = list; !err && name < list + size; name += strlen(name) + 1)
		err = rio_record_xattr(op, inode, name);
	kfree(list);
	return err;
}

void rio_record_xattrs(struct rio_operation *op, struct inode *inode)
{
	/* The caller may not be allowed to list the trusted.* xattrs, but the mounter is. */
	const struct cred *cred = override_creds(op->fs->cred);
	struct dentry *lower = RIO_I(inode)->lower;
	ssize_t size = d_inode(lower)->i_op->listxattr(lower, NULL, 0);

	if (size < 0 || (size && rio_record_listed_xattrs(op, inode, size)))
		rio_op_discard(op);
	revert_creds(cred);
}
