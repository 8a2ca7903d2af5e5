// SPDX-License-Identifier: GPL-2.0
#include <linux/blkdev.h>
#include <linux/file.h>
#include <linux/uio.h>
#include <linux/xattr.h>

#include "kmod/core/fs.h"
#include "kmod/core/inode.h"
#include "kmod/lib/compat.h"
#include "access.h"
#include "data.h"

struct file *rio_lower_open(struct inode *inode, int flags)
{
	const struct cred *caller = override_creds(RIO_FS(inode)->cred);
	struct path path = rio_lower_path(inode);
	struct file *lower;

	/*
	 * Opening for writing breaks a lease on the lower file. The opener is a
	 * checkpoint, or holds a lock that one needs, and so must not wait for
	 * the lease to be given up.
	 */
	if (flags & O_WRONLY)
		flags |= O_NONBLOCK;
	lower = dentry_open(&path, flags | O_LARGEFILE | O_NOATIME, current_cred());
	revert_creds(caller);
	return lower == ERR_PTR(-EWOULDBLOCK) ? ERR_PTR(-ETXTBSY) : lower;
}

struct file *rio_lower_file(struct file *file)
{
	struct file *lower = READ_ONCE(file->private_data), *rival;

	if (lower)
		return lower;
	lower = rio_lower_open(file_inode(file), O_RDONLY);
	rival = IS_ERR(lower) ? NULL : cmpxchg(&file->private_data, NULL, lower);
	if (!rival)
		return lower;
	fput(lower);
	return rival;
}

int rio_lower_release(struct inode *inode, struct file *file)
{
	if (file->private_data)
		fput(file->private_data);
	return 0;
}

int rio_lower_iterate(struct inode *dir, struct file *lower, struct dir_context *context)
{
	const struct cred *caller = override_creds(RIO_FS(dir)->cred);
	int err = iterate_dir(lower, context);

	revert_creds(caller);
	return err;
}

/*
 * Rio has already removed a file's privileges if the user's write called for
 * that, and a store through a mapping never does. So whatever the file has now,
 * Rio's write to the lower file must keep.
 *
 * The setuid and setgid bits are kept for a writer with CAP_FSETID, which the
 * mounter normally has. But ->write_iter removes a file capability whoever
 * writes: no credential, open flag or iocb flag prevents it, and XFS has no
 * other way in for a module. Setting the capability again afterwards would lose
 * it in a crash in between. That leaves S_NOSEC, for these files alone and for
 * one write at a time.
 */
static bool rio_lower_write_would_strip(struct file *lower)
{
	struct inode *inode = file_inode(lower);

	if (IS_NOSEC(inode))
		return false;
	return setattr_should_drop_suidgid(&nop_mnt_idmap, inode) ||
	       __vfs_getxattr(file_dentry(lower), inode, XATTR_NAME_CAPS, NULL, 0) != -ENODATA;
}

static int rio_lower_write_all(struct file *lower, struct iov_iter *from, size_t bytes, loff_t pos)
{
	while (bytes) {
		ssize_t written = vfs_iter_write(lower, from, &pos, 0);

		if (written <= 0)
			return written ?: -EIO;
		bytes -= written;
	}
	return 0;
}

int rio_lower_write(struct inode *inode, struct file *lower, const struct bio_vec *pages,
		    unsigned int count, size_t bytes, loff_t pos)
{
	unsigned int sync = file_inode(lower)->i_flags & S_SYNC;
	const struct cred *caller = rio_lower_begin_acting(RIO_FS(inode));
	struct iov_iter from;
	bool privileged;
	int err;

	lockdep_assert_held(&RIO_I(inode)->writeback_lock);
	if (!caller)
		return -ENOMEM;
	RIO_I(inode)->lower_changed = true;
	atomic_long_add(count, &RIO_FS(inode)->stats.pages_copied);
	iov_iter_bvec(&from, WRITE, pages, count, bytes);

	privileged = rio_lower_write_would_strip(lower);
	if (privileged)
		inode_set_flags(file_inode(lower), S_NOSEC, S_NOSEC);
	/*
	 * With chattr +S, every write here would end in an fsync, and one file
	 * of scattered pages would hold up the whole mount's checkpoint for
	 * minutes. The kernel reads the flag from the inode, and no kiocb flag
	 * overrides it. The checkpoint's commit makes the data durable instead.
	 */
	inode_set_flags(file_inode(lower), 0, sync);
	rio_lower_note_ctime(inode);
	err = rio_lower_write_all(lower, &from, bytes, pos);
	rio_lower_note_ctime(inode);
	inode_set_flags(file_inode(lower), sync, sync);
	if (privileged)
		inode_set_flags(file_inode(lower), 0, S_NOSEC);
	rio_lower_end_acting(caller);
	return err;
}

int rio_lower_fallocate(struct inode *inode, int mode, loff_t offset, loff_t length)
{
	struct file *lower = rio_lower_open(inode, O_WRONLY);
	const struct cred *caller;
	int err = -ENOMEM;

	lockdep_assert_held(&RIO_I(inode)->writeback_lock);
	if (IS_ERR(lower))
		return PTR_ERR(lower);
	RIO_I(inode)->lower_changed = true;
	caller = rio_lower_begin_acting(RIO_FS(inode));
	if (caller) {
		err = vfs_fallocate(lower, mode, offset, length);
		rio_lower_end_acting(caller);
	}
	fput(lower);
	return err;
}

int rio_lower_flush(struct inode *inode, errseq_t *seen)
{
	struct address_space *mapping = RIO_I(inode)->lower_inode->i_mapping;
	int err;

	/* btrfs only hands pages that it compresses to a worker. The second call waits for that. */
	filemap_fdatawrite(mapping);
	err = filemap_write_and_wait(mapping);
	set_bit(0, &RIO_FS(inode)->lower_has_unflushed_data);
	/*
	 * Somebody else who waited for the lower file may have cleared the
	 * error in the mapping's flags. The error sequence still has it.
	 */
	err = errseq_check_and_advance(&mapping->wb_err, seen) ?: err;
	invalidate_mapping_pages(mapping, 0, ULONG_MAX);
	return err;
}

/* With an external journal, ext4 does not flush the data's disk if that was only overwritten. */
static int rio_lower_flush_data_disk(struct rio_fs *fs, struct super_block *sb)
{
	int err;

	if (sb->s_magic != EXT4_SUPER_MAGIC || !test_and_clear_bit(0, &fs->lower_has_unflushed_data))
		return 0;
	err = blkdev_issue_flush(sb->s_bdev);
	if (err)
		set_bit(0, &fs->lower_has_unflushed_data);
	return err;
}

/*
 * Rio commits the whole lower file system, never a single file. An fsync may go
 * through ext4's fast commits or btrfs's log tree, which leave out earlier
 * changes to other inodes. But Rio has waited for its own data already, so it
 * leaves other people's dirty pages alone.
 */
int rio_lower_sync(struct rio_fs *fs)
{
	struct super_block *sb = fs->lower.mnt->mnt_sb;
	int err = rio_lower_flush_data_disk(fs, sb);

	if (err)
		return err;
	down_read(&sb->s_umount);
	err = sb_rdonly(sb) ? 0 : sb->s_op->sync_fs(sb, 1);
	if (!err && sb_rdonly(sb))
		err = -EROFS;
	up_read(&sb->s_umount);
	return err;
}
