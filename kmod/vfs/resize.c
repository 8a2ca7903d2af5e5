// SPDX-License-Identifier: GPL-2.0
#include <linux/fs.h>
#include <linux/falloc.h>
#include <linux/file.h>
#include <linux/highmem.h>

#include "kmod/core/fs.h"
#include "kmod/core/inode.h"
#include "kmod/dirty/backing.h"
#include "kmod/dirty/object.h"
#include "kmod/dirty/page.h"
#include "kmod/journal/operation.h"
#include "kmod/lib/compat.h"
#include "kmod/lower/attributes.h"
#include "kmod/lower/data.h"
#include "kmod/mem/protect.h"
#include "kmod/sched/room.h"
#include "kmod/sched/sched.h"
#include "safesync/contents.h"
#include "cache.h"
#include "mmap.h"
#include "resize.h"

/*
 * Finds out whether the lower file can be @end bytes long, by seeking there. It
 * starts from the largest size and works down, so that later writes seldom have
 * to ask again.
 */
static int rio_probe_size_limit(struct inode *inode, loff_t end)
{
	struct file *lower = rio_lower_open(inode, O_RDONLY);
	loff_t size = max(inode->i_sb->s_maxbytes, end);
	bool allowed;

	if (IS_ERR(lower))
		return PTR_ERR(lower);
	while (!(allowed = vfs_llseek(lower, size, SEEK_SET) >= 0) && size > end)
		size = end + (size - end) / 2;
	fput(lower);
	if (!allowed)
		return -EFBIG;
	RIO_I(inode)->size_allowed = size;
	return 0;
}

int rio_may_change_data(struct inode *inode, loff_t end)
{
	lockdep_assert_held_write(&inode->i_rwsem);
	if (IS_IMMUTABLE(inode) || IS_VERITY(RIO_I(inode)->lower_inode))
		return -EPERM;
	return end > RIO_I(inode)->size_allowed ? rio_probe_size_limit(inode, end) : 0;
}

/*
 * Zeroes part of one page, as a write would. With @truncating, the file is also
 * cut at @pos.
 *
 * The order matters for a crash. An empty store first registers the page
 * unchanged, which is the only step that can fail. Then the new size is
 * published, and only then are the bytes beyond it zeroed. So replay finds
 * either the old file or the new one.
 *
 * The budget may be overdrawn, because bytes that are not zeros have their
 * block already.
 */
static int rio_try_zero_edge(struct inode *inode, loff_t pos, size_t bytes, bool truncating)
{
	struct rio_shootdown shootdown = {};
	struct rio_store store = {
		.offset = offset_in_page(pos),
		.space = RIO_SPACE_OVERDRAW,
		.shootdown = &shootdown,
	};
	struct folio *folio = rio_cache_lock_page(inode, pos, 0);
	bool needed;
	int err = 0;

	if (IS_ERR(folio))
		return PTR_ERR(folio);
	needed = folio_test_uptodate(folio) &&
		 memchr_inv(folio_address(folio) + store.offset, 0, bytes);
	if (needed)
		err = rio_page_store(folio, &store);
	if (!err && truncating)
		rio_object_truncate(inode, pos);
	if (!err && needed) {
		store.bytes = bytes;
		rio_page_store(folio, &store);
	}
	rio_cache_unlock_page(folio);
	rio_shootdown_finish(&shootdown);
	return err;
}

static int rio_zero_edge(struct inode *inode, loff_t start, loff_t end)
{
	int err = 0;

	while (start < end && !err) {
		err = rio_try_zero_edge(inode, start, end - start, false);
		if (err != -ENOBUFS)
			break;
		err = rio_wait_for_room(inode, RIO_NEED_PAGE);
	}
	return err;
}

int rio_prepare_growth(struct dentry *dentry, loff_t pos)
{
	struct inode *inode = d_inode(dentry);
	loff_t size = i_size_read(inode);
	size_t bytes;
	int err;

	lockdep_assert_held_write(&inode->i_rwsem);
	if (pos <= size || PAGE_ALIGNED(size) || !READ_ONCE(RIO_I(inode)->ever_exposed))
		return 0;
	err = rio_object_begin(dentry);
	if (err)
		return err;
	bytes = min_t(loff_t, pos - size, PAGE_SIZE - offset_in_page(size));
	err = rio_zero_edge(inode, size, size + bytes);
	rio_object_end(inode);
	return err;
}

/* The lower file is left for the checkpoint to cut, so nothing is destroyed here. */
static int rio_try_shrink(struct inode *inode, loff_t size)
{
	loff_t gone = round_up((u64)size, PAGE_SIZE);
	int err = 0;

	rio_lock_writeback(inode);
	filemap_invalidate_lock(inode->i_mapping);
	if (PAGE_ALIGNED(size) || size == i_size_read(inode))
		rio_object_truncate(inode, size);
	else
		err = rio_try_zero_edge(inode, size, gone - size, true);
	/* Rounding up the largest possible size overflows, and there is no page beyond it. */
	if (!err && gone >= 0)
		truncate_pagecache(inode, gone);
	filemap_invalidate_unlock(inode->i_mapping);
	rio_unlock_writeback(inode);
	return err;
}

static int rio_shrink(struct inode *inode, loff_t size)
{
	struct folio *edge = NULL;
	int err;

	/*
	 * The new last page is read in before writeback_lock is taken. Under
	 * that lock, an allocation could not wait for a checkpoint to free
	 * memory.
	 */
	if (!PAGE_ALIGNED(size) && size < i_size_read(inode))
		edge = read_mapping_folio(inode->i_mapping, size >> PAGE_SHIFT, NULL);
	while ((err = rio_try_shrink(inode, size)) == -ENOBUFS) {
		err = rio_wait_for_room(inode, RIO_NEED_PAGE);
		if (err)
			break;
	}
	if (!IS_ERR_OR_NULL(edge))
		folio_put(edge);
	return err;
}

static int rio_grow(struct dentry *dentry, loff_t size)
{
	int err = rio_prepare_growth(dentry, size);

	if (!err)
		i_size_write(d_inode(dentry), size);
	return err;
}

int rio_truncate(struct dentry *dentry, loff_t size)
{
	struct inode *inode = d_inode(dentry);
	int err = rio_may_change_data(inode, size);

	if (err)
		return err;
	rio_forget_backing(inode);
	return size > i_size_read(inode) ? rio_grow(dentry, size) : rio_shrink(inode, size);
}

static void rio_record_fallocate(struct rio_operation *op, int mode, loff_t start, loff_t end)
{
	struct rio_range range = { cpu_to_le64(start), cpu_to_le64(end - start) };

	rio_object_note_fallocate(op->objects[0], mode, start, end);
	rio_op_record(op, RIO_OP_FALLOCATE, op->objects[0], mode);
	rio_op_add_copy(op, RIO_FIELD_RANGE, &range, sizeof(range));
}

static int rio_preallocate(struct inode *inode, loff_t start, loff_t end)
{
	struct rio_operation op = { .objects = { inode }, .pages = PFN_UP((u64)end - start) + 1 };
	int err = 0;

	/* A truncation that is still pending would free the new blocks again, so it goes first. */
	if (rio_object_will_be_cut(inode))
		err = rio_sync_file(inode);
	if (!err)
		err = rio_op_begin(&op);
	if (err)
		return err;
	rio_lock_writeback(inode);
	err = rio_lower_fallocate(inode, FALLOC_FL_KEEP_SIZE, start, end - start);
	rio_unlock_writeback(inode);
	if (!err)
		rio_record_fallocate(&op, FALLOC_FL_KEEP_SIZE, start, end);
	return rio_op_end(&op, err);
}

/*
 * Zeroes whole pages, below and in the cache. Returns with invalidate_lock
 * held, so that no mapping can store into the range before the operation's
 * record is in the log.
 */
static int rio_zero_pages(struct rio_operation *op, int mode, loff_t start, loff_t end)
{
	struct inode *inode = op->objects[0];
	int err;

	rio_lock_writeback(inode);
	err = rio_lower_fallocate(inode, mode, start, end - start);
	/* Part of a large block is zeroed in the lower cache, which a commit does not write. */
	if (!err && i_blocksize(RIO_I(inode)->lower_inode) > PAGE_SIZE)
		err = filemap_write_and_wait(RIO_I(inode)->lower_inode->i_mapping);
	filemap_invalidate_lock(inode->i_mapping);
	if (err) {
		/*
		 * The lower file system may have zeroed a part, so clean pages
		 * must be read again.
		 */
		invalidate_mapping_pages(inode->i_mapping, PFN_DOWN(start), PFN_DOWN(end - 1));
	} else {
		rio_record_fallocate(op, mode, start, end);
		truncate_pagecache_range(inode, start, end - 1);
	}
	rio_unlock_writeback(inode);
	return err;
}

/*
 * This destroys lower data at once. So the range is first published in the
 * file's slot, and if a crash comes part of the way through, replay zeroes all
 * of it.
 */
static int rio_zero_range(struct inode *inode, int mode, loff_t start, loff_t end, loff_t new_size)
{
	struct rio_operation op = { .objects = { inode } };
	loff_t first = min_t(u64, round_up((u64)start, PAGE_SIZE), end);
	loff_t last = max(round_down(end, PAGE_SIZE), first);
	loff_t old_size = i_size_read(inode);
	int err;

	err = rio_op_begin(&op);
	if (err)
		return err;
	rio_object_set_hole(inode, min(start, old_size), min(end, old_size), new_size);
	if (first < last) {
		err = rio_zero_pages(&op, mode | FALLOC_FL_KEEP_SIZE, first, last);
	} else {
		filemap_invalidate_lock(inode->i_mapping);
		op.safe = true;
	}
	err = rio_op_end(&op, err);
	if (!err)
		err = rio_zero_edge(inode, start, min(first, old_size));
	if (!err)
		err = rio_zero_edge(inode, last, min(end, old_size));
	rio_object_set_hole(inode, 0, 0, new_size);
	filemap_invalidate_unlock(inode->i_mapping);
	return err;
}

static int rio_fallocate_logged(struct dentry *dentry, int mode, loff_t start, loff_t end)
{
	struct inode *inode = d_inode(dentry);
	loff_t size = max(i_size_read(inode), mode & FALLOC_FL_KEEP_SIZE ? 0 : end);
	int err;

	err = rio_prepare_growth(dentry, size);
	if (err)
		return err;
	err = rio_object_begin(dentry);
	if (err)
		return err;
	if (!(mode & FALLOC_FL_PUNCH_HOLE))
		err = rio_preallocate(inode, start, end);
	if (!err && mode & (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE))
		err = rio_zero_range(inode, mode, start, end, size);
	if (!err) {
		i_size_write(inode, size);
		rio_object_set_times(inode, NULL);
	}
	rio_object_end(inode);
	if (err)
		return err;
	return rio_writes_through(RIO_FS(inode)) ? rio_sync_file(inode) : 0;
}

/* A mapping may have stored past the end of the file, which is about to grow over those bytes. */
static void rio_zero_cached_tail(struct inode *inode)
{
	loff_t size = i_size_read(inode);
	struct folio *folio = filemap_lock_folio(inode->i_mapping, PFN_DOWN(size));

	if (IS_ERR(folio))
		return;
	/* The file is quiesced, so the page is not registered and not protected. */
	folio_zero_segment(folio, offset_in_page(size), PAGE_SIZE);
	folio_unlock(folio);
	folio_put(folio);
}

static int rio_fallocate_below(struct inode *inode, int mode, loff_t start, loff_t end)
{
	errseq_t seen = rio_lower_sample_errors(inode);
	int err;

	rio_lock_writeback(inode);
	err = rio_lower_fallocate(inode, mode, start, end - start);
	filemap_invalidate_lock(inode->i_mapping);
	rio_zero_cached_tail(inode);
	i_size_write(inode, i_size_read(RIO_I(inode)->lower_inode));
	filemap_invalidate_unlock(inode->i_mapping);
	rio_unlock_writeback(inode);
	if (err)
		return err;
	rio_object_set_times(inode, NULL);
	err = rio_lower_copy_times(inode);
	if (err)
		return err;
	return rio_lower_flush(inode, &seen);
}

/* For unsharing, and for append-only files, which replay cannot open. */
static int rio_fallocate_committed(struct inode *inode, int mode, loff_t start, loff_t end)
{
	struct rio_operation op = { .objects = { inode }, .pages = PFN_UP((u64)end - start) + 1 };
	int err;

	err = rio_quiesce(inode);
	if (err)
		return err;
	err = rio_op_begin(&op);
	if (!err)
		err = rio_op_end(&op, rio_fallocate_below(inode, mode, start, end));
	rio_unquiesce(inode);
	return err;
}

static int rio_fallocate_locked(struct file *file, int mode, loff_t start, loff_t end)
{
	struct inode *inode = file_inode(file);
	int err;

	if (!(mode & FALLOC_FL_KEEP_SIZE) && end > i_size_read(inode)) {
		err = inode_newsize_ok(inode, end);
		if (err)
			return err;
	}
	err = rio_may_change_data(inode, end);
	if (err)
		return err;
	err = file_remove_privs(file);
	if (err)
		return err;
	rio_forget_backing(inode);
	if (mode & FALLOC_FL_UNSHARE_RANGE || IS_APPEND(inode))
		return rio_fallocate_committed(inode, mode, start, end);
	return rio_fallocate_logged(file_dentry(file), mode, start, end);
}

long rio_fallocate(struct file *file, int mode, loff_t offset, loff_t length)
{
	struct inode *inode = file_inode(file);
	int err;

	/*
	 * Collapsing or inserting a range takes several lower transactions.
	 * After a crash between two of them, nothing could tell how far the
	 * data had moved.
	 */
	if (mode & ~(FALLOC_FL_KEEP_SIZE | FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE |
		     FALLOC_FL_UNSHARE_RANGE))
		return -EOPNOTSUPP;
	inode_lock(inode);
	err = rio_fallocate_locked(file, mode, offset, offset + length);
	inode_unlock(inode);
	if (!err && (file->f_flags & O_DSYNC || IS_SYNC(inode)))
		err = vfs_fsync(file, 0);
	return err;
}
