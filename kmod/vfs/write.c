// SPDX-License-Identifier: GPL-2.0
#include <linux/file.h>
#include <linux/sched/signal.h>
#include <linux/uio.h>

#include "kmod/core/fs.h"
#include "kmod/core/inode.h"
#include "kmod/dirty/backing.h"
#include "kmod/dirty/budget.h"
#include "kmod/dirty/object.h"
#include "kmod/dirty/page.h"
#include "kmod/journal/commit.h"
#include "kmod/journal/marker.h"
#include "kmod/lib/compat.h"
#include "kmod/lower/attributes.h"
#include "kmod/lower/data.h"
#include "kmod/mem/protect.h"
#include "kmod/sched/room.h"
#include "kmod/sched/sched.h"
#include "cache.h"
#include "resize.h"
#include "write.h"

/* How much of @from to put into the page at @pos. */
static ssize_t rio_write_next_piece(struct iov_iter *from, loff_t pos, bool fault_in)
{
	size_t bytes = min_t(size_t, PAGE_SIZE - offset_in_page(pos), iov_iter_count(from));

	cond_resched();
	if (fatal_signal_pending(current))
		return -EINTR;
	if (fault_in)
		bytes -= fault_in_iov_iter_readable(from, bytes);
	return bytes ?: -EFAULT;
}

/*
 * Returns the bytes stored, or 0 if the piece must be tried again: either the
 * registry was full, or the user's page was not present and cannot be faulted
 * in while we copy.
 */
static ssize_t rio_write_piece_to_cache(struct inode *inode, loff_t pos, struct iov_iter *from,
					bool again, struct rio_store store)
{
	struct folio *folio;
	ssize_t ret;

	/*
	 * Even a write to a page that is registered already waits while the
	 * registry is full. Otherwise it could change its pages during every
	 * checkpoint, and none would ever be retired.
	 */
	ret = rio_wait_for_room(inode, RIO_NEED_RING | RIO_NEED_PAGE);
	if (ret)
		return ret;
	/* A file that has turned out to be unwritable must not take the room of the others. */
	ret = READ_ONCE(RIO_I(inode)->writeback_error);
	if (ret)
		return ret;
	ret = rio_write_next_piece(from, pos, again);
	if (ret < 0)
		return ret;
	store.offset = offset_in_page(pos);
	store.bytes = ret;
	store.ends_write = store.bytes == iov_iter_count(from);
	folio = rio_cache_lock_page(inode, pos, store.bytes);
	if (IS_ERR(folio))
		return PTR_ERR(folio);
	ret = rio_page_store(folio, &store);
	rio_cache_unlock_page(folio);
	return ret == -ENOBUFS ? 0 : ret;
}

/* Advances ki_pos over the bytes that would now survive a crash. */
static int rio_write_to_cache(struct kiocb *iocb, struct iov_iter *from, enum rio_space space)
{
	struct inode *inode = file_inode(iocb->ki_filp);
	struct rio_shootdown shootdown = {};
	struct rio_store store = { .from = from, .space = space, .shootdown = &shootdown };
	bool again = false;
	ssize_t ret;

	ret = rio_object_begin(file_dentry(iocb->ki_filp));
	if (ret)
		return ret;
	rio_object_set_times(inode, NULL);
	rio_cache_evict_overwritten(inode, iocb->ki_pos, iov_iter_count(from));
	while (iov_iter_count(from)) {
		ret = rio_write_piece_to_cache(inode, iocb->ki_pos, from, again, store);
		if (ret < 0)
			break;
		again = !ret;
		iocb->ki_pos += ret;
	}
	rio_shootdown_finish(&shootdown);
	rio_object_end(inode);
	return min_t(ssize_t, ret, 0);
}

/* Copies a piece that has gone to the lower file into Rio's cache too, if its page is there. */
static void rio_write_update_cache(struct inode *inode, loff_t pos, const struct bio_vec *piece)
{
	struct folio *folio = filemap_lock_folio(inode->i_mapping, pos >> PAGE_SHIFT);
	struct iov_iter from;
	struct rio_store store = { &from, offset_in_page(pos), piece->bv_len };

	if (!IS_ERR(folio)) {
		iov_iter_bvec(&from, WRITE, piece, 1, piece->bv_len);
		if (rio_page_registered(folio))
			rio_page_store(folio, &store);
		else if (folio_test_uptodate(folio))
			memcpy_page(&folio->page, store.offset, piece->bv_page, 0, store.bytes);
		rio_cache_unlock_page(folio);
	}
	if (pos + piece->bv_len > inode->i_size)
		i_size_write(inode, pos + piece->bv_len);
}

static ssize_t rio_write_piece_below(struct inode *inode, struct file *lower, loff_t pos,
				     struct iov_iter *from, struct page *bounce)
{
	struct bio_vec piece = { .bv_page = bounce };
	ssize_t ret = rio_write_next_piece(from, pos, true);

	if (ret < 0)
		return ret;
	piece.bv_len = copy_page_from_iter(bounce, 0, ret, from);
	if (!piece.bv_len)
		return -EFAULT;

	rio_marker_keep_ahead(RIO_FS(inode), 0);
	rio_lock_writeback(inode);
	ret = rio_lower_write(inode, lower, &piece, 1, piece.bv_len, pos);
	if (!ret)
		rio_write_update_cache(inode, pos, &piece);
	rio_unlock_writeback(inode);
	return ret ?: piece.bv_len;
}

static int rio_write_below(struct inode *inode, loff_t *pos, struct iov_iter *from)
{
	struct file *lower = rio_lower_open(inode, O_WRONLY);
	struct page *bounce;
	ssize_t ret;

	if (IS_ERR(lower))
		return PTR_ERR(lower);
	bounce = alloc_page(GFP_KERNEL);
	ret = bounce ? 0 : -ENOMEM;
	while (ret >= 0 && iov_iter_count(from)) {
		ret = rio_write_piece_below(inode, lower, *pos, from, bounce);
		*pos += max_t(ssize_t, ret, 0);
	}
	if (bounce)
		__free_page(bounce);
	fput(lower);
	return min_t(ssize_t, ret, 0);
}

static int rio_write_commit(struct inode *inode, errseq_t *seen)
{
	int err;

	rio_object_set_times(inode, NULL);
	err = rio_lower_copy_times(inode);
	if (!err)
		err = rio_lower_flush(inode, seen);
	if (!err)
		err = rio_commit_lower(RIO_FS(inode));
	/*
	 * The slot learns the new size only after the commit. After a crash
	 * before it, replay would otherwise extend the file over data that had
	 * not reached the disk.
	 */
	rio_object_refresh(inode);
	/* While the file has a slot, a replay might put older pages over ours. */
	if (!err && !rio_object_is_settled(&RIO_I(inode)->object))
		err = rio_sync_file(inode);
	return err;
}

/*
 * Writes to the lower file and commits it. Advances ki_pos only over what has
 * been committed. No truncation of the file may be pending.
 */
static int rio_write_below_and_commit(struct kiocb *iocb, struct iov_iter *from)
{
	struct inode *inode = file_inode(iocb->ki_filp);
	struct rio_fs *fs = RIO_FS(inode);
	loff_t pos = iocb->ki_pos;
	int err, commit_err = 0;
	errseq_t seen;
	long claim;

	err = rio_budget_claim(inode, PFN_UP(iov_iter_count(from)) + 1, &claim);
	if (err)
		return err;
	seen = rio_lower_sample_errors(inode);
	err = rio_write_below(inode, &pos, from);
	if (pos > iocb->ki_pos)
		commit_err = rio_write_commit(inode, &seen);
	rio_budget_unclaim(fs, claim);
	if (!commit_err)
		iocb->ki_pos = pos;
	return commit_err ?: err;
}

/* Earlier changes go below first, so that a power cut cannot leave this write without them. */
static int rio_write_through(struct kiocb *iocb, struct iov_iter *from)
{
	return rio_sync_file(file_inode(iocb->ki_filp)) ?: rio_write_below_and_commit(iocb, from);
}

static bool rio_is_out_of_space(int err)
{
	return err == -ENOSPC || err == -EDQUOT;
}

/* Writes as much as can be allocated below at one go, down to a single page. */
static int rio_write_backed_part(struct kiocb *iocb, struct iov_iter *from)
{
	struct inode *inode = file_inode(iocb->ki_filp);
	size_t least = PAGE_SIZE - offset_in_page(iocb->ki_pos);
	size_t all = iov_iter_count(from), bytes = all;
	int err;

	rio_marker_keep_ahead(RIO_FS(inode), 0);
	while (rio_is_out_of_space(err = rio_back_range(inode, iocb->ki_pos, bytes)) && bytes > least)
		bytes = max(bytes / 2, least);
	if (err)
		return err;
	iov_iter_truncate(from, bytes);
	err = rio_write_to_cache(iocb, from, RIO_SPACE_BACKED);
	iov_iter_reexpand(from, iov_iter_count(from) + all - bytes);
	return err;
}

/* For a write that might not fit below, which only the lower file system can tell. */
static int rio_write_near_full(struct kiocb *iocb, struct iov_iter *from)
{
	struct inode *lower = RIO_I(file_inode(iocb->ki_filp))->lower_inode;
	int err, commit_err;

	do {
		err = rio_write_backed_part(iocb, from);
	} while (!err && iov_iter_count(from));
	if (err == -EOPNOTSUPP || err == -EFBIG)
		return rio_write_through(iocb, from);
	if (!rio_is_out_of_space(err))
		return err;
	/* On a disk that is full, a replay has no room to allocate anything again. */
	commit_err = rio_commit_records(RIO_FS(file_inode(iocb->ki_filp)));
	if (commit_err)
		return commit_err;
	/*
	 * A full XFS refuses to allocate even the blocks that a file has already.
	 * But the write will most likely fail too, and should not have to wait
	 * for a checkpoint to learn that.
	 */
	if (lower->i_sb->s_magic == XFS_SUPER_MAGIC)
		return rio_write_below_and_commit(iocb, from);
	return err;
}

static int rio_write_prepare(struct kiocb *iocb, size_t count)
{
	struct file *file = iocb->ki_filp;
	int err;

	err = rio_retry_file_error(file_inode(file));
	if (err)
		return err;
	err = rio_may_change_data(file_inode(file), iocb->ki_pos + count);
	if (err)
		return err;
	err = file_remove_privs(file);
	if (err)
		return err;
	return rio_prepare_growth(file_dentry(file), iocb->ki_pos);
}

static ssize_t rio_write_locked(struct kiocb *iocb, struct iov_iter *from)
{
	struct inode *inode = file_inode(iocb->ki_filp);
	struct rio_fs *fs = RIO_FS(inode);
	ssize_t count = generic_write_checks(iocb, from);
	loff_t start = iocb->ki_pos;
	int err;

	if (count <= 0)
		return count;
	err = rio_write_prepare(iocb, count);
	if (err)
		return err;

	/* Replay would not be allowed to write to an append-only file. */
	if (IS_APPEND(inode) || READ_ONCE(fs->write_through) || rio_budget_is_blind(inode)) {
		err = rio_write_through(iocb, from);
	} else if (rio_range_is_backed(inode, start, count)) {
		err = rio_write_to_cache(iocb, from, RIO_SPACE_BACKED);
	} else {
		err = rio_write_to_cache(iocb, from, RIO_SPACE_BORROW);
		if (err == -ENOSPC)
			err = rio_write_near_full(iocb, from);
	}
	return iocb->ki_pos - start ?: err;
}

ssize_t rio_write_iter(struct kiocb *iocb, struct iov_iter *from)
{
	struct inode *inode = file_inode(iocb->ki_filp);
	ssize_t written;

	inode_lock(inode);
	written = rio_write_locked(iocb, from);
	inode_unlock(inode);
	if (written <= 0)
		return written;
	/* The mount may have begun to write through while this write was going into RAM. */
	if (rio_writes_through(RIO_FS(inode)))
		return rio_sync_file(inode) ?: written;
	return generic_write_sync(iocb, written);
}
