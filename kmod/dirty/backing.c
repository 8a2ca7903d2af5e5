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

/* A block that XFS shares with another file would need a new one at the write. */
static int rio_back_pages(struct inode *inode, pgoff_t first, pgoff_t end)
{
	bool may_share = RIO_I(inode)->lower_inode->i_sb->s_magic == XFS_SUPER_MAGIC;
	int mode = FALLOC_FL_KEEP_SIZE | (may_share ? FALLOC_FL_UNSHARE_RANGE : 0);

	return rio_lower_fallocate(inode, mode, (u64)first << PAGE_SHIFT,
				   (u64)(end - first) << PAGE_SHIFT);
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

int rio_back_range(struct inode *inode, loff_t pos, size_t bytes)
{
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
	err = rio_budget_claim(inode, PFN_UP(bytes) + 1, &claim);
	if (err)
		return err;
	rio_lock_writeback(inode);
	err = rio_back_pages(inode, PFN_DOWN(pos), PFN_UP((u64)pos + bytes));
	rio_unlock_writeback(inode);
	rio_budget_unclaim(RIO_FS(inode), claim);
	return err;
}
