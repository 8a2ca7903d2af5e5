// SPDX-License-Identifier: GPL-2.0
#include <linux/mount.h>

#include "kmod/core/fs.h"
#include "kmod/core/inode.h"
#include "kmod/lib/compat.h"
#include "kmod/mem/registry.h"
#include "access.h"

const struct cred *rio_lower_begin_acting(struct rio_fs *fs)
{
	const struct cred *caller = override_creds(fs->cred);
	struct cred *agent = prepare_creds();

	revert_creds(caller);
	if (!agent)
		return NULL;
	agent->fsuid = caller->fsuid;
	agent->fsgid = caller->fsgid;
	set_groups(agent, caller->group_info);
	if (caller->user_ns != &init_user_ns ||
	    !cap_raised(caller->cap_effective, CAP_SYS_RESOURCE))
		cap_lower(agent->cap_effective, CAP_SYS_RESOURCE);
	return override_creds(agent);
}

/* The agent is put only now, because in newer kernels override_creds() takes no reference. */
void rio_lower_end_acting(const struct cred *caller)
{
	const struct cred *agent = current_cred();

	revert_creds(caller);
	put_cred(agent);
}

int rio_lower_want_write(struct rio_fs *fs, const struct cred **caller)
{
	int err = mnt_want_write(fs->lower.mnt);

	if (err)
		return err;
	*caller = rio_lower_begin_acting(fs);
	if (*caller)
		return 0;
	mnt_drop_write(fs->lower.mnt);
	return -ENOMEM;
}

void rio_lower_drop_write(struct rio_fs *fs, const struct cred *caller)
{
	rio_lower_end_acting(caller);
	mnt_drop_write(fs->lower.mnt);
}

void rio_lower_note_ctime(struct inode *inode)
{
	time64_t ctime = inode_get_ctime(RIO_I(inode)->lower_inode).tv_sec;

	/* A change that is about to begin will set the present time, and a crash may follow it. */
	rio_registry_raise_ctime(&RIO_FS(inode)->registry, max(ctime, ktime_get_real_seconds()));
}

int rio_lower_lock(struct inode *inode)
{
	int err = mnt_want_write(RIO_FS(inode)->lower.mnt);

	if (err)
		return err;
	inode_lock(RIO_I(inode)->lower_inode);
	rio_lower_note_ctime(inode);
	return 0;
}

void rio_lower_unlock(struct inode *inode)
{
	rio_lower_note_ctime(inode);
	inode_unlock(RIO_I(inode)->lower_inode);
	mnt_drop_write(RIO_FS(inode)->lower.mnt);
}

int rio_lower_statfs(struct rio_fs *fs, struct kstatfs *stat)
{
	const struct cred *caller = override_creds(fs->cred);
	int err = vfs_statfs(&fs->lower, stat);

	revert_creds(caller);
	return err;
}

/*
 * An owner may set a file's times without write permission, so the VFS does not
 * ask the lower inode whether it is writable. A read-only btrfs subvolume shows
 * only in ->permission.
 */
bool rio_lower_read_only(struct inode *inode)
{
	struct inode *lower = RIO_I(inode)->lower_inode;

	if (IS_RDONLY(lower))
		return true;
	return lower->i_op->permission &&
	       lower->i_op->permission(&nop_mnt_idmap, lower, MAY_WRITE) == -EROFS;
}
