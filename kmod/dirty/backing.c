// SPDX-License-Identifier: GPL-2.0
#include <linux/fs.h>
#include <linux/falloc.h>

#include "kmod/core/fs.h"
#include "kmod/core/inode.h"
#include "kmod/lower/data.h"
#include "backing.h"
#include "budget.h"
#include "object.h"
#include "page_state.h"

/* An append allocates ahead by this share of the file's size, but by so many pages at most. */
#define AHEAD_SHARE	64
#define MAX_AHEAD_PAGES	32UL

/* A block that XFS shares with another file would need a new one at the write. */
static int rio_back_pages(struct inode *inode, pgoff_t first, pgoff_t end)
{
	bool may_share = RIO_I(inode)->lower_inode->i_sb->s_magic == XFS_SUPER_MAGIC;
	int mode = FALLOC_FL_KEEP_SIZE | (may_share ? FALLOC_FL_UNSHARE_RANGE : 0);
	int err = rio_lower_fallocate(inode, mode, (u64)first << PAGE_SHIFT,
				      (u64)(end - first) << PAGE_SHIFT);

	/* If a crash undid this on a full disk, replay might not get the last blocks again. */
	if (!err)
		atomic_long_inc(&RIO_FS(inode)->allocations);
	return err;
}

/* Returns the page at @index if it is registered and has borrowed its space. */
static struct folio *rio_owing_page(struct inode *inode, pgoff_t index)
{
	struct xarray *pages = &inode->i_mapping->i_pages;
	struct folio *folio = xa_find(pages, &index, index, RIO_TAG_REGISTERED);

	return folio && !rio_page_get(folio, RIO_PAGE_BACKED) ? folio : NULL;
}

/*
 * Turns the file's debts into blocks, which spares a checkpoint to settle them.
 * The lock keeps the pages registered. If this fails, the debts simply stay.
 */
static void rio_back_owing_pages(struct inode *inode)
{
	struct xarray *pages = &inode->i_mapping->i_pages;
	unsigned long index = 0, end;

	lockdep_assert_held(&RIO_I(inode)->writeback_lock);
	while (atomic_long_read(&RIO_I(inode)->owing) &&
	       xa_find(pages, &index, ULONG_MAX, RIO_TAG_REGISTERED)) {
		for (end = index; rio_owing_page(inode, end); end++)
			cond_resched();
		if (end > index && rio_back_pages(inode, index, end))
			return;
		for (; index < end; index++) {
			rio_page_set(rio_owing_page(inode, index), RIO_PAGE_BACKED, true);
			rio_budget_repay(inode);
		}
		index++;
		cond_resched();
	}
}

/* Near a full disk each allocation is slow, so one for each page would be many times slower. */
static int rio_back_pages_and_ahead(struct inode *inode, pgoff_t first, pgoff_t end, pgoff_t ahead)
{
	struct rio_inode *ri = RIO_I(inode);

	if (ahead && !rio_back_pages(inode, first, end + ahead)) {
		ri->backed_first = first;
		ri->backed_end = end + ahead;
		return 0;
	}
	return rio_back_pages(inode, first, end);
}

bool rio_range_is_backed(struct inode *inode, loff_t pos, size_t bytes)
{
	lockdep_assert_held_write(&inode->i_rwsem);
	return PFN_DOWN(pos) >= RIO_I(inode)->backed_first &&
	       PFN_UP((u64)pos + bytes) <= RIO_I(inode)->backed_end;
}

int rio_back_range(struct inode *inode, loff_t pos, size_t bytes)
{
	pgoff_t first = PFN_DOWN(pos), end = PFN_UP((u64)pos + bytes);
	pgoff_t ahead = pos == i_size_read(inode) ? min(first / AHEAD_SHARE, MAX_AHEAD_PAGES) : 0;
	long claim;
	int err;

	lockdep_assert_held_write(&inode->i_rwsem);
	/* btrfs never writes in place, and a truncation would free the blocks again. */
	if (rio_is_on_btrfs(inode) || rio_object_will_be_cut(inode))
		return -EOPNOTSUPP;
	if (atomic_long_read(&RIO_I(inode)->owing)) {
		rio_lock_writeback(inode);
		rio_back_owing_pages(inode);
		rio_unlock_writeback(inode);
		rio_budget_expire(RIO_FS(inode));
	}
	err = rio_budget_claim(inode, end - first + ahead, &claim);
	if (err)
		return err;
	rio_lock_writeback(inode);
	err = rio_back_pages_and_ahead(inode, first, end, ahead);
	rio_unlock_writeback(inode);
	rio_budget_unclaim(RIO_FS(inode), claim);
	return err;
}
