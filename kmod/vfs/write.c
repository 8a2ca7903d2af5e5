// SPDX-License-Identifier: GPL-2.0
#include <linux/file.h>
#include <linux/sched/signal.h>
#include <linux/uio.h>

#include "kmod/core/fs.h"
#include "kmod/core/inode.h"
#include "kmod/dirty/budget.h"
#include "kmod/dirty/object.h"
#include "kmod/dirty/page.h"
#include "kmod/lib/compat.h"
#include "kmod/lower/attributes.h"
#include "kmod/lower/data.h"
#include "kmod/mem/protect.h"
#include "kmod/sched/sched.h"
#include "cache.h"
#include "resize.h"
#include "write.h"

/* How much of @from to put into the page at @pos. */
static ssize_t next_piece(struct iov_iter *from, loff_t pos, bool fault_in)
{
	size_t bytes = min_t(size_t, PAGE_SIZE - offset_in_page(pos), iov_iter_count(from));

	cond_resched();
	if (fatal_signal_pending(current))
		return -EINTR;
	if (fault_in)
		bytes -= fault_in_iov_iter_readable(from, bytes);
	return bytes ?: -EFAULT;
}

/* Returns 0 if it must be tried again. */
static ssize_t cache_piece(struct inode *inode, loff_t pos, struct iov_iter *from, bool again,
			   struct rio_shootdown *shootdown)
{
	struct rio_store store = { from, offset_in_page(pos), .shootdown = shootdown };
	struct folio *folio;
	ssize_t ret;

	/* Rewriters wait too, or their pages would never be retired. */
	ret = rio_wait_for_room(RIO_FS(inode)) ?: next_piece(from, pos, again);
	if (ret < 0)
		return ret;
	store.bytes = ret;
	store.ends_write = store.bytes == iov_iter_count(from);
	folio = rio_cache_lock_page(inode, pos, store.bytes);
	if (IS_ERR(folio))
		return PTR_ERR(folio);
	ret = rio_page_store(folio, &store);
	rio_cache_unlock_page(folio);
	return ret == -ENOBUFS ? 0 : ret;
}

/* These two advance ki_pos over what they have made safe. */
static int write_to_cache(struct kiocb *iocb, struct iov_iter *from)
{
	struct inode *inode = file_inode(iocb->ki_filp);
	struct rio_shootdown shootdown = {};
	bool again = false;
	ssize_t ret;

	ret = rio_object_begin(file_dentry(iocb->ki_filp));
	if (ret)
		return ret;
	rio_object_set_times(inode, NULL);
	rio_cache_make_way(inode, iocb->ki_pos, iov_iter_count(from));
	while (iov_iter_count(from)) {
		ret = cache_piece(inode, iocb->ki_pos, from, again, &shootdown);
		if (ret < 0)
			break;
		again = !ret;
		iocb->ki_pos += ret;
	}
	rio_shootdown_finish(&shootdown);
	rio_object_end(inode);
	return min_t(ssize_t, ret, 0);
}

/* The piece is in the lower file. Keep the cache the same. */
static void update_cache(struct inode *inode, loff_t pos, const struct bio_vec *piece)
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

static ssize_t pass_piece(struct inode *inode, struct file *lower, loff_t pos,
			  struct iov_iter *from, struct page *bounce)
{
	struct bio_vec piece = { .bv_page = bounce };
	ssize_t ret = next_piece(from, pos, true);

	if (ret < 0)
		return ret;
	piece.bv_len = copy_page_from_iter(bounce, 0, ret, from);
	if (!piece.bv_len)
		return -EFAULT;

	rio_lock_writeback(inode);
	ret = rio_lower_write(inode, lower, &piece, 1, piece.bv_len, pos);
	if (!ret)
		update_cache(inode, pos, &piece);
	rio_unlock_writeback(inode);
	return ret ?: piece.bv_len;
}

static int write_below(struct inode *inode, loff_t *pos, struct iov_iter *from)
{
	struct file *lower = rio_lower_open(inode, O_WRONLY);
	struct page *bounce;
	ssize_t ret;

	if (IS_ERR(lower))
		return PTR_ERR(lower);
	bounce = alloc_page(GFP_KERNEL);
	ret = bounce ? 0 : -ENOMEM;
	while (ret >= 0 && iov_iter_count(from)) {
		ret = pass_piece(inode, lower, *pos, from, bounce);
		*pos += max_t(ssize_t, ret, 0);
	}
	if (bounce)
		__free_page(bounce);
	fput(lower);
	return min_t(ssize_t, ret, 0);
}

static int commit_write(struct inode *inode, errseq_t *seen)
{
	int err;

	rio_object_set_times(inode, NULL);
	err = rio_lower_copy_times(inode) ?: rio_lower_flush(inode, seen) ?:
	      rio_commit(RIO_FS(inode));
	/* Not sooner: replay would extend the file over data that had not arrived. */
	rio_object_refresh(inode);
	return err;
}

static int write_through(struct kiocb *iocb, struct iov_iter *from)
{
	struct inode *inode = file_inode(iocb->ki_filp);
	struct rio_fs *fs = RIO_FS(inode);
	loff_t pos = iocb->ki_pos;
	int err, commit_err = 0;
	errseq_t seen;
	long claim;

	/* Replay would put this file's older pages, size or cut over the write. */
	err = rio_sync_file(inode) ?:
	      rio_budget_claim(inode, PFN_UP(iov_iter_count(from)) + 1, &claim);
	if (err)
		return err;
	seen = rio_lower_sample_errors(inode);
	err = write_below(inode, &pos, from);
	if (pos > iocb->ki_pos)
		commit_err = commit_write(inode, &seen);
	rio_budget_unclaim(fs, claim);
	if (!commit_err)
		iocb->ki_pos = pos;
	return commit_err ?: err;
}

static ssize_t write_locked(struct kiocb *iocb, struct iov_iter *from)
{
	struct inode *inode = file_inode(iocb->ki_filp);
	struct rio_fs *fs = RIO_FS(inode);
	ssize_t count = generic_write_checks(iocb, from);
	loff_t start = iocb->ki_pos;
	int err;

	if (count <= 0)
		return count;
	err = rio_file_error(inode) ?: rio_may_change_data(inode, start + count) ?:
	      file_remove_privs(iocb->ki_filp) ?:
	      rio_prepare_growth(file_dentry(iocb->ki_filp), start);
	if (err)
		return err;

	/* Replay could not write to an append-only file. */
	if (IS_APPEND(inode) || READ_ONCE(fs->write_through))
		err = -ENOSPC;
	else
		err = write_to_cache(iocb, from);
	if (err == -ENOSPC)
		err = write_through(iocb, from);
	return iocb->ki_pos - start ?: err;
}

ssize_t rio_write_iter(struct kiocb *iocb, struct iov_iter *from)
{
	struct inode *inode = file_inode(iocb->ki_filp);
	ssize_t written;

	inode_lock(inode);
	written = write_locked(iocb, from);
	inode_unlock(inode);
	if (written <= 0)
		return written;
	if (rio_writes_through(RIO_FS(inode)))
		return rio_sync_file(inode) ?: written;
	return generic_write_sync(iocb, written);
}
