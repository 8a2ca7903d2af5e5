// SPDX-License-Identifier: GPL-2.0
#include <linux/fs_context.h>
#include <linux/magic.h>
#include <linux/slab.h>
#include <linux/xattr.h>

#include "kmod/core/fs.h"
#include "kmod/core/inode.h"
#include "kmod/lib/compat.h"
#include "kmod/lower/access.h"
#include "kmod/lower/attributes.h"
#include "kmod/lower/data.h"
#include "kmod/mem/registry.h"
#include "kmod/reserve/reserve.h"
#include "kmod/sched/epochs.h"
#include "safesync/contents.h"
#include "log.h"
#include "marker.h"

/* The stamp's time is set this far ahead, and set again once half of that has passed. */
#define LEAD_SECONDS 10

int rio_marker_create(struct rio_fs *fs)
{
	fs->marker = kzalloc(sizeof(*fs->marker), GFP_KERNEL);
	if (!fs->marker)
		return -ENOMEM;
	mutex_init(&fs->marker->lock);
	mutex_init(&fs->marker->commit_lock);
	return 0;
}

void rio_marker_destroy(struct rio_fs *fs)
{
	kfree(fs->marker);
}

int rio_marker_check(struct rio_fs *fs, struct fs_context *fc)
{
	struct dentry *root = fs->lower.dentry;
	struct rio_stamped_marker found;
	int size;

	size = __vfs_getxattr(root, d_inode(root), RIO_MARKER_NAME, &found, sizeof(found));
	if (size == -ENODATA)
		return 0;
	if (size < 0 && size != -ERANGE) {
		errorfc(fc, "cannot read the lower directory's xattrs (error %d); check its file system",
			size);
		return size;
	}
	if (size != sizeof(found) && size != sizeof(found.marker))
		return invalfc(fc, "the lower directory's %s xattr is damaged or from a newer Rio; see rioctl recover",
			       RIO_MARKER_NAME);
	if (memcmp(found.marker.uuid, rio_reserve_uuid(fs->reserve), sizeof(found.marker.uuid)))
		return invalfc(fc, "the lower directory was not unmounted from reserve %pU; mount it with that one, or see rioctl recover",
			       found.marker.uuid);
	return 0;
}

/*
 * This does without the directory's inode lock, which readdir holds across page
 * faults that may wait for a checkpoint. All three lower file systems guard
 * xattrs with locks of their own, and nobody else writes this one.
 */
static int rio_marker_set(struct rio_fs *fs, u64 seq, const struct rio_stamp_values *stamp, int flags)
{
	struct dentry *root = fs->lower.dentry;
	struct rio_stamped_marker value = {
		.marker.epoch = cpu_to_le64(rio_reserve_epoch(fs->reserve)),
		.marker.seq = cpu_to_le64(seq),
		.stamp.generation = cpu_to_le32(stamp->generation),
		.stamp.head = cpu_to_le32(rio_ring_head(fs)),
		.stamp.tail = cpu_to_le32(stamp->tail),
		.stamp.time = cpu_to_le32(stamp->time),
		.stamp.flags = cpu_to_le32(stamp->is_void ? RIO_STAMP_RING_VOID : 0),
	};
	unsigned int nofs;
	int err;

	export_uuid(value.marker.uuid, rio_reserve_uuid(fs->reserve));
	err = mnt_want_write(fs->lower.mnt);
	if (err)
		return err;
	/* Reclaim must not wait for a checkpoint that is waiting for marker->lock. */
	nofs = memalloc_nofs_save();
	rio_lower_note_ctime(d_inode(fs->sb->s_root));
	err = __vfs_setxattr(&nop_mnt_idmap, root, d_inode(root), RIO_MARKER_NAME, &value,
			     sizeof(value), flags);
	rio_lower_note_ctime(d_inode(fs->sb->s_root));
	memalloc_nofs_restore(nofs);
	mnt_drop_write(fs->lower.mnt);
	return err;
}

/* Writes the marker with @seq, and with a stamp that is up to date and lies ahead of @time. */
static int rio_marker_restamp(struct rio_fs *fs, u64 seq, time64_t time)
{
	struct rio_marker_writer *marker = fs->marker;
	struct rio_stamp_values stamp = marker->wanted;
	int err;

	lockdep_assert_held(&marker->lock);
	stamp.generation = rio_reserve_generation(fs->reserve);
	stamp.time = max(marker->written.time, time + LEAD_SECONDS);
	err = rio_marker_set(fs, seq, &stamp, 0);
	if (err)
		return err;
	marker->written = stamp;
	WRITE_ONCE(marker->restamp_time, stamp.time - LEAD_SECONDS / 2);
	return 0;
}

/* An error costs only a refusal, if the power is then cut before the next commit. */
void rio_marker_keep_ahead(struct rio_fs *fs, time64_t ctime)
{
	struct rio_marker_writer *marker = fs->marker;
	time64_t time = max(ctime, ktime_get_real_seconds());

	if (time < READ_ONCE(marker->restamp_time))
		return;
	mutex_lock(&marker->lock);
	if (time >= marker->restamp_time)
		rio_marker_restamp(fs, marker->seq, time);
	mutex_unlock(&marker->lock);
}

void rio_marker_set_tail(struct rio_fs *fs, u64 position)
{
	mutex_lock(&fs->marker->lock);
	fs->marker->wanted.tail = position;
	mutex_unlock(&fs->marker->lock);
}

void rio_marker_void_ring(struct rio_fs *fs)
{
	mutex_lock(&fs->marker->lock);
	fs->marker->wanted.is_void = true;
	mutex_unlock(&fs->marker->lock);
}

struct rio_stamp_values rio_marker_written_stamp(struct rio_fs *fs)
{
	struct rio_stamp_values stamp;

	mutex_lock(&fs->marker->lock);
	stamp = fs->marker->written;
	mutex_unlock(&fs->marker->lock);
	return stamp;
}

static int rio_marker_advance(struct rio_fs *fs)
{
	u64 seq;
	int err;

	lockdep_assert_held(&fs->marker->lock);
	/*
	 * Published under the log's lock, so that an operation on an inode born
	 * later cannot take that birth to be beyond a marker that covers it.
	 */
	mutex_lock(&fs->log->lock);
	seq = fs->log_seq;
	WRITE_ONCE(fs->marker->offered, seq);
	mutex_unlock(&fs->log->lock);

	err = rio_marker_restamp(fs, seq, ktime_get_real_seconds());
	if (err)
		return err;
	WRITE_ONCE(fs->marker->seq, seq);
	atomic_long_inc(&fs->stats.marker_writes);
	return 0;
}

int rio_marker_write(struct rio_fs *fs)
{
	int err;

	mutex_lock(&fs->marker->lock);
	err = rio_marker_advance(fs);
	mutex_unlock(&fs->marker->lock);
	return err;
}

static bool rio_marker_covers(struct rio_fs *fs, u64 seq)
{
	return seq <= READ_ONCE(fs->marker->seq) || seq <= rio_registry_durable(&fs->registry);
}

int rio_marker_cover(struct rio_fs *fs, u64 seq)
{
	int err = 0;

	if (rio_marker_covers(fs, seq))
		return 0;
	mutex_lock(&fs->marker->lock);
	if (!rio_marker_covers(fs, seq))
		err = rio_marker_advance(fs);
	mutex_unlock(&fs->marker->lock);
	return err;
}

int rio_marker_commit(struct rio_fs *fs)
{
	int err = rio_lower_sync(fs);

	if (err || fs->lower.mnt->mnt_sb->s_magic != EXT4_SUPER_MAGIC)
		return err;

	/* ext4 notices an aborted journal only when it next starts a transaction. */
	mutex_lock(&fs->marker->lock);
	err = rio_marker_set(fs, fs->marker->seq, &fs->marker->written, XATTR_CREATE);
	mutex_unlock(&fs->marker->lock);
	return err == -EEXIST ? 0 : err;
}

int rio_marker_remove(struct rio_fs *fs)
{
	return rio_lower_setxattr(fs, fs->lower.dentry, RIO_MARKER_NAME, NULL, 0, 0) ?:
	       rio_lower_sync(fs);
}

void rio_marker_note_name(struct rio_fs *fs, u32 hash, u64 seq)
{
	struct rio_marker_writer *marker = fs->marker;

	lockdep_assert_held(&fs->log->lock);
	marker->names[++marker->newest_name % RIO_RECENT_NAMES] =
		(struct rio_recent_name){ seq, hash };
}

/* A name that is no longer among the recent ones is older than the oldest of them. */
u64 rio_marker_find_name(struct rio_fs *fs, u32 hash)
{
	struct rio_marker_writer *marker = fs->marker;
	struct rio_recent_name name;

	mutex_lock(&fs->log->lock);
	for (unsigned int age = 0; age < RIO_RECENT_NAMES; age++) {
		name = marker->names[(marker->newest_name - age) % RIO_RECENT_NAMES];
		if (name.hash == hash || name.seq <= READ_ONCE(marker->seq))
			break;
	}
	mutex_unlock(&fs->log->lock);
	return name.seq;
}

void rio_marker_forget(struct inode *inode)
{
	atomic64_t *evicted = &RIO_FS(inode)->marker->evicted;
	s64 seq = max(RIO_I(inode)->last_seq, RIO_I(inode)->last_name_seq);
	s64 old = atomic64_read(evicted);

	while (inode->i_nlink && old < seq && !atomic64_try_cmpxchg(evicted, &old, seq))
		;
}

void rio_marker_recall(struct inode *inode)
{
	RIO_I(inode)->last_seq = atomic64_read(&RIO_FS(inode)->marker->evicted);
}
