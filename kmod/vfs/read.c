// SPDX-License-Identifier: GPL-2.0
/*
 * This goes straight to the lower file's page cache. That spares each open a
 * second one below, and XFS's ->read_iter takes a lock that comes before mmap_lock.
 */
#include <linux/fadvise.h>
#include <linux/highmem.h>
#include <linux/sizes.h>

#include "kmod/core/fs.h"
#include "kmod/core/inode.h"
#include "kmod/dirty/object.h"
#include "kmod/lower/data.h"
#include "read.h"

/* The lower file's newest pages cannot be dropped yet, so look this far back as well. */
#define DROP_BEHIND	512UL
#define READ_BELOW_SIZE	SZ_1M

static struct address_space *lower_mapping(struct inode *inode)
{
	return RIO_I(inode)->lower_inode->i_mapping;
}

/* The cut is read first: a checkpoint lifts it only after it has shortened the file. */
static loff_t end_below(struct inode *inode)
{
	loff_t cut = rio_object_cut(&RIO_I(inode)->object);

	smp_rmb();			/* pairs with the lock in rio_object_committed() */
	return min(cut, i_size_read(RIO_I(inode)->lower_inode));
}

static int copy_from_below(struct folio *folio)
{
	struct inode *inode = folio->mapping->host;
	struct address_space *mapping = lower_mapping(inode);
	struct folio *lower;

	filemap_invalidate_lock_shared(mapping);
	lower = read_mapping_folio(mapping, folio->index, NULL);
	filemap_invalidate_unlock_shared(mapping);
	if (IS_ERR(lower))
		return PTR_ERR(lower);
	copy_highpage(&folio->page, folio_file_page(lower, folio->index));
	folio_put(lower);
	atomic_long_inc(&RIO_FS(inode)->stats.pages_copied);
	return 0;
}

static int fill(struct folio *folio)
{
	size_t bytes = clamp_t(loff_t, end_below(folio->mapping->host) - folio_pos(folio), 0,
			       PAGE_SIZE);
	int err = bytes ? copy_from_below(folio) : 0;

	if (err)
		return err;
	folio_zero_segment(folio, bytes, PAGE_SIZE);
	folio_mark_uptodate(folio);
	return 0;
}

static void drop_below(struct inode *inode, pgoff_t first, unsigned long count)
{
	invalidate_mapping_pages(lower_mapping(inode), first - min(first, DROP_BEHIND),
				 first + count - 1);
}

int rio_fill_page(struct folio *folio)
{
	int err = fill(folio);

	drop_below(folio->mapping->host, folio->index, 1);
	return err;
}

int rio_read_folio(struct file *file, struct folio *folio)
{
	int err = rio_fill_page(folio);

	folio_unlock(folio);
	return err;
}

static void start_reading(struct inode *inode, pgoff_t first, unsigned long count)
{
	struct file_ra_state unused = {};	/* but written if the lower declines a page */
	DEFINE_READAHEAD(control, NULL, &unused, lower_mapping(inode), first);
	pgoff_t end = PFN_UP((u64)end_below(inode));

	if (first < end)
		page_cache_ra_unbounded(&control, min(count, end - first), 0);
}

void rio_readahead(struct readahead_control *control)
{
	struct inode *inode = control->mapping->host;
	pgoff_t first = readahead_index(control);
	unsigned int count = readahead_count(control);
	struct folio *folio;
	int err = 0;

	/* Copying waits for the disk, so the disk is kept one window ahead of a stream. */
	start_reading(inode, first, count + (control->ra ? min(control->ra->async_size, count) : 0));
	while (!err && (folio = readahead_folio(control))) {
		err = fill(folio);
		folio_unlock(folio);
	}
	drop_below(inode, first, count);
}

/* A large file that nobody writes gains nothing from Rio's cache that is worth the copy. */
static bool reads_below(struct inode *inode)
{
	loff_t size = i_size_read(inode);

	return !inode->i_mapping->nrpages && size >= READ_BELOW_SIZE &&
	       !inode_is_open_for_write(inode) && rio_object_is_settled(&RIO_I(inode)->object) &&
	       size == i_size_read(RIO_I(inode)->lower_inode);
}

ssize_t rio_read_iter(struct kiocb *iocb, struct iov_iter *to)
{
	struct file *file = iocb->ki_filp, *lower;
	struct kiocb below;
	ssize_t ret;

	if (!reads_below(file_inode(file)))
		return filemap_read(iocb, to, 0);
	lower = rio_lower_file(file);
	if (IS_ERR(lower))
		return PTR_ERR(lower);
	init_sync_kiocb(&below, lower);
	below.ki_pos = iocb->ki_pos;
	ret = filemap_read(&below, to, 0);
	iocb->ki_pos = below.ki_pos;
	file_accessed(file);
	return ret;
}

int rio_fadvise(struct file *file, loff_t offset, loff_t length, int advice)
{
	struct file *lower;
	int err;

	if (reads_below(file_inode(file))) {
		lower = rio_lower_file(file);
		if (IS_ERR(lower))
			return PTR_ERR(lower);
		err = vfs_fadvise(lower, offset, length, advice);
		if (err || advice == POSIX_FADV_WILLNEED)
			return err;
	}
	return generic_fadvise(file, offset, length, advice);
}

void rio_read_end(struct inode *inode)
{
	if (inode->i_mapping->nrpages && lower_mapping(inode)->nrpages &&
	    !atomic_long_read(&RIO_I(inode)->registered))
		invalidate_mapping_pages(lower_mapping(inode), 0, ULONG_MAX);
}
