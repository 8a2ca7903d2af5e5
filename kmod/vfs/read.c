// SPDX-License-Identifier: GPL-2.0
/*
 * Reading goes straight to the lower file's page cache, not through its
 * ->read_iter. Most opens therefore need no lower file. It is also the only way
 * in a page fault: XFS's ->read_iter takes a lock that comes before mmap_lock.
 */
#include <linux/fadvise.h>
#include <linux/highmem.h>
#include <linux/sizes.h>

#include "kmod/core/fs.h"
#include "kmod/core/inode.h"
#include "kmod/dirty/object.h"
#include "kmod/lib/compat.h"
#include "kmod/lower/data.h"
#include "read.h"

/*
 * A lower page that has only just been read is still referenced from a per-CPU
 * batch and cannot be dropped. So each drop also covers this many pages before
 * its range.
 */
#define DROP_BEHIND	512UL
#define READ_BELOW_SIZE	SZ_1M

static struct address_space *rio_lower_mapping(struct inode *inode)
{
	return RIO_I(inode)->lower_inode->i_mapping;
}

/* Where the lower file's data ends, or stops counting because of a truncation. */
static loff_t rio_lower_data_end(struct inode *inode)
{
	loff_t cut = rio_object_cut(&RIO_I(inode)->object);

	/*
	 * A checkpoint first shortens the lower file and then, in
	 * rio_object_committed(), lifts the cut. We read them in the opposite
	 * order, so that we never see the lifted cut with the old size, which
	 * would bring truncated data back.
	 */
	smp_rmb();
	return min(cut, i_size_read(RIO_I(inode)->lower_inode));
}

static int rio_copy_from_below(struct folio *folio)
{
	struct inode *inode = folio->mapping->host;
	struct address_space *mapping = rio_lower_mapping(inode);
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

static int rio_fill_from_below(struct folio *folio)
{
	loff_t end = rio_lower_data_end(folio->mapping->host);
	size_t bytes = clamp_t(loff_t, end - folio_pos(folio), 0, PAGE_SIZE);
	int err = bytes ? rio_copy_from_below(folio) : 0;

	if (err)
		return err;
	folio_zero_segment(folio, bytes, PAGE_SIZE);
	folio_mark_uptodate(folio);
	return 0;
}

static void rio_drop_lower_pages(struct inode *inode, pgoff_t first, unsigned long count)
{
	invalidate_mapping_pages(rio_lower_mapping(inode), first - min(first, DROP_BEHIND),
				 first + count - 1);
}

int rio_fill_page(struct folio *folio)
{
	int err = rio_fill_from_below(folio);

	rio_drop_lower_pages(folio->mapping->host, folio->index, 1);
	return err;
}

int rio_read_folio(struct file *file, struct folio *folio)
{
	int err = rio_fill_page(folio);

	folio_unlock(folio);
	return err;
}

static void rio_start_lower_readahead(struct inode *inode, pgoff_t first, unsigned long count)
{
	struct file_ra_state unused = {};	/* written if the lower declines a page */
	DEFINE_READAHEAD(control, NULL, &unused, rio_lower_mapping(inode), first);
	pgoff_t end = PFN_UP((u64)rio_lower_data_end(inode));

	if (first < end)
		rio_start_readahead(&control, min(count, end - first));
}

void rio_readahead(struct readahead_control *control)
{
	struct inode *inode = control->mapping->host;
	pgoff_t first = readahead_index(control);
	unsigned int count = readahead_count(control);
	unsigned int ahead = control->ra ? min(control->ra->async_size, count) : 0;
	struct folio *folio;
	int err = 0;

	/*
	 * Copying waits for the disk. So for a sequential reader, the next
	 * window's I/O is started now as well, and runs while this one is
	 * copied.
	 */
	rio_start_lower_readahead(inode, first, count + ahead);
	while (!err && (folio = readahead_folio(control))) {
		err = rio_fill_from_below(folio);
		folio_unlock(folio);
	}
	rio_drop_lower_pages(inode, first, count);
}

/*
 * Whether to serve reads from the lower file's cache directly. For a large file
 * that nobody writes, a copy in Rio's cache costs more than it gains.
 */
static bool rio_reads_lower_cache(struct inode *inode)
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

	if (!rio_reads_lower_cache(file_inode(file)))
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

	if (rio_reads_lower_cache(file_inode(file))) {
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
	if (inode->i_mapping->nrpages && rio_lower_mapping(inode)->nrpages &&
	    !atomic_long_read(&RIO_I(inode)->registered))
		invalidate_mapping_pages(rio_lower_mapping(inode), 0, ULONG_MAX);
}
