/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What every call into the lower file system needs: a path, credentials and
 * write access. In this folder, inodes and dentries are Rio's unless they are
 * called lower.
 *
 * Changes are made with the caller's ids, so that ownership, inheritance and
 * quotas come out as they would without Rio.
 */
#ifndef RIO_LOWER_ACCESS_H
#define RIO_LOWER_ACCESS_H

#include <linux/cred.h>
#include <linux/path.h>

#include "kmod/core/fs.h"
#include "kmod/core/inode.h"

static inline struct path rio_lower_path(const struct inode *inode)
{
	return (struct path){ .mnt = RIO_FS(inode)->lower.mnt, .dentry = RIO_I(inode)->lower };
}

/*
 * Switches to the mounter's credentials, but with the caller's ids and bound by
 * the caller's quotas. This is for calls that the VFS has already checked on
 * Rio's side, and that a security module would refuse on the lower mount
 * because that has no path. Returns what to give to rio_lower_end_acting(), or
 * NULL if memory is short.
 */
const struct cred *rio_lower_begin_acting(struct rio_fs *fs);
void rio_lower_end_acting(const struct cred *caller);

/* The same, together with write access to the lower mount. */
int rio_lower_want_write(struct rio_fs *fs, const struct cred **caller);
void rio_lower_drop_write(struct rio_fs *fs, const struct cred *caller);

/* Takes write access and the lock of @inode's lower inode. The credentials stay as they are. */
int rio_lower_lock(struct inode *inode);
void rio_lower_unlock(struct inode *inode);

/* For Rio's own use, so it works for a caller whom a security module would refuse. */
int rio_lower_statfs(struct rio_fs *fs, struct kstatfs *stat);

/* Whether the lower inode is on a read-only file system or subvolume. */
bool rio_lower_read_only(struct inode *inode);

/*
 * Replay takes a lower inode whose ctime is later than the crash for one that
 * somebody has changed since. If the clock has been stepped back, an inode that
 * Rio changed earlier looks the same, so the dump must say how late those
 * ctimes are. Call this before and after each change to the lower inode.
 * rio_lower_lock() and rio_lower_unlock() do.
 */
void rio_lower_note_ctime(struct inode *inode);

#endif
