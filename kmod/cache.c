// SPDX-License-Identifier: GPL-2.0
#include <linux/file.h>
#include <linux/migrate.h>
#include <linux/sched/mm.h>
#include <linux/swap.h>
#include <linux/uio.h>

#include "cache.h"
#include "lower.h"

#define READ_PAGES	16
/* The lower file's newest pages cannot be dropped yet, so look this far back as well. */
#define DROP_BEHIND	512UL
#define RECLAIM_WAIT	HZ

int rio_reader_get(struct inode *inode)
{
	struct rio_inode *ri = RIO_I(inode);
	int err = 0;

	mutex_lock(&ri->reader_lock);
	if (!ri->reader_users) {
		ri->reader = rio_lower_open(inode, O_RDONLY);
		err = PTR_ERR_OR_ZERO(ri->reader);
	}
	if (!err)
		ri->reader_users++;
	mutex_unlock(&ri->reader_lock);
	return err;
}

void rio_reader_put(struct inode *inode)
{
	struct rio_inode *ri = RIO_I(inode);

	mutex_lock(&ri->reader_lock);
	if (!--ri->reader_users) {
		if (ri->reader->f_mapping->nrpages && !atomic_long_read(&ri->registered))
			invalidate_mapping_pages(ri->reader->f_mapping, 0, ULONG_MAX);
		fput(ri->reader);
	}
	mutex_unlock(&ri->reader_lock);
}

/* filemap_read() directly: XFS's ->read_iter takes a lock that comes before mmap_lock. */
static int read_below(struct inode *inode, const struct bio_vec *pages, unsigned int count)
{
	pgoff_t first = page_folio(pages[0].bv_page)->index;
	loff_t pos = (loff_t)first << PAGE_SHIFT;
	size_t bytes = count * PAGE_SIZE;
	size_t wanted = clamp_t(loff_t, rio_object_cut(&RIO_I(inode)->object) - pos, 0, bytes);
	struct file *lower = RIO_I(inode)->reader;
	struct iov_iter to;
	struct kiocb iocb;
	ssize_t got;

	init_sync_kiocb(&iocb, lower);
	iocb.ki_pos = pos;
	iov_iter_bvec(&to, READ, pages, count, wanted);
	/* Only zero means the end of the file: a short read may hide an error. */
	do {
		got = filemap_read(&iocb, &to, 0);
	} while (got > 0 && iov_iter_count(&to));
	if (got < 0)
		return got;
	atomic_long_add(PFN_UP(iocb.ki_pos - pos), &RIO_FS(inode)->sysfs.pages_copied);

	iov_iter_bvec(&to, READ, pages, count, bytes);
	iov_iter_advance(&to, iocb.ki_pos - pos);
	iov_iter_zero(iov_iter_count(&to), &to);
	invalidate_mapping_pages(lower->f_mapping, first - min(first, DROP_BEHIND),
				 first + count - 1);
	return 0;
}

static int fill_pages(struct inode *inode, const struct bio_vec *pages, unsigned int count)
{
	int err = read_below(inode, pages, count);
	unsigned int i;

	for (i = 0; !err && i < count; i++)
		folio_mark_uptodate(page_folio(pages[i].bv_page));
	return err;
}

static struct bio_vec whole_page(struct folio *folio)
{
	return (struct bio_vec){ .bv_page = &folio->page, .bv_len = PAGE_SIZE };
}

static int fill_page(struct folio *folio)
{
	struct bio_vec page = whole_page(folio);

	return fill_pages(folio->mapping->host, &page, 1);
}

static int rio_read_folio(struct file *file, struct folio *folio)
{
	int err = fill_page(folio);

	folio_unlock(folio);
	return err;
}

static void rio_readahead(struct readahead_control *control)
{
	struct bio_vec pages[READ_PAGES];
	unsigned int count, i;
	struct folio *folio;
	int err;

	do {
		for (count = 0; count < READ_PAGES && (folio = readahead_folio(control)); count++)
			pages[count] = whole_page(folio);
		err = count ? fill_pages(control->mapping->host, pages, count) : 0;
		for (i = 0; i < count; i++)
			unlock_page(pages[i].bv_page);
	} while (count == READ_PAGES && !err);
}

/* Whether a page that is not cached has anything below that the store would not replace. */
static bool must_read(struct inode *inode, loff_t pos, size_t bytes)
{
	loff_t end = min(i_size_read(inode), rio_object_cut(&RIO_I(inode)->object));

	return bytes < PAGE_SIZE && round_down(pos, PAGE_SIZE) < end;
}

static struct folio *add_page(struct inode *inode, pgoff_t index, bool from_pool)
{
	gfp_t gfp = mapping_gfp_mask(inode->i_mapping);
	struct page *page = from_pool ? rio_pool_alloc(&RIO_FS(inode)->data_pool) : alloc_page(gfp);
	int err;

	if (!page)
		return ERR_PTR(-ENOMEM);
	err = filemap_add_folio(inode->i_mapping, page_folio(page), index, gfp);
	if (!err)
		return page_folio(page);
	rio_pool_free(page);
	return ERR_PTR(err);
}

struct folio *rio_cache_lock_page(struct inode *inode, loff_t pos, size_t bytes)
{
	pgoff_t index = pos >> PAGE_SHIFT;
	struct folio *folio;
	int err;

	lockdep_assert_held_write(&inode->i_rwsem);
	do {
		folio = filemap_lock_folio(inode->i_mapping, index);
		if (IS_ERR(folio))
			folio = add_page(inode, index, !must_read(inode, pos, bytes));
	} while (folio == ERR_PTR(-EEXIST));

	/* Asked again with the page in place, since a checkpoint may have moved the cut. */
	if (IS_ERR(folio) || folio_test_uptodate(folio) || !must_read(inode, pos, bytes))
		return folio;
	rio_unprotect(&folio->page);
	err = fill_page(folio);
	if (!err)
		return folio;
	rio_cache_unlock_page(folio);
	return ERR_PTR(err);
}

void rio_cache_unlock_page(struct folio *folio)
{
	if (!rio_page_registered(folio))
		rio_unprotect(&folio->page);
	folio_unlock(folio);
	folio_put(folio);
}

/* Every store has been announced by ->page_mkwrite, and the page stays registered meanwhile. */
static bool rio_dirty_folio(struct address_space *mapping, struct folio *folio)
{
	return false;
}

/* Rio truncates its cache at page boundaries only, or the VM would zero a protected page. */
static void rio_invalidate_folio(struct folio *folio, size_t offset, size_t length)
{
	if (rio_page_registered(folio) && !WARN_ON_ONCE(length != PAGE_SIZE))
		rio_page_unregister(folio);
}

/*
 * Reclaim has met a registered page. Holding the allocating task back until a
 * checkpoint has freed its neighbours is what keeps the OOM killer away. The
 * wait is bounded, since that task may hold a lock that the checkpoint needs.
 */
static bool rio_release_folio(struct folio *folio, gfp_t gfp)
{
	struct rio_fs *fs = RIO_FS(folio->mapping->host);

	if (!rio_page_registered(folio))
		return true;
	if (!(current->flags & PF_MEMALLOC) || rio_page_held(folio))
		return false;
	if (current->flags & PF_KTHREAD || !(current_gfp_context(gfp) & __GFP_FS))
		rio_checkpoint_kick(fs);
	else
		rio_wait_for_checkpoint(fs, RECLAIM_WAIT);
	return false;
}

#ifdef CONFIG_MIGRATION
static int rio_migrate_folio(struct address_space *mapping, struct folio *to, struct folio *from,
			     enum migrate_mode mode)
{
	return rio_page_registered(from) ? -EBUSY : migrate_folio(mapping, to, from, mode);
}
#else
#define rio_migrate_folio NULL
#endif

const struct address_space_operations rio_address_space_operations = {
	.read_folio		= rio_read_folio,
	.readahead		= rio_readahead,
	.dirty_folio		= rio_dirty_folio,
	.invalidate_folio	= rio_invalidate_folio,
	.release_folio		= rio_release_folio,
	.migrate_folio		= rio_migrate_folio,
};
