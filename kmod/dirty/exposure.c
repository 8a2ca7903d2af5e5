// SPDX-License-Identifier: GPL-2.0
#include <linux/cpu.h>
#include <linux/cred.h>
#include <linux/hash.h>
#include <linux/rmap.h>
#include <linux/slab.h>
#include <linux/workqueue.h>

#include "kmod/core/fs.h"
#include "kmod/core/inode.h"
#include "kmod/lib/compat.h"
#include "kmod/mem/registry.h"
#include "exposure.h"
#include "page_state.h"

#define USER_BITS		8

/* A page that nobody else holds is referenced by the cache, its private word and the caller. */
#define OWN_REFERENCES		3

/* Users can keep pages exposed for ever, so each may have only a share of the registry. */
struct rio_exposure {
	atomic_long_t total;
	atomic_long_t by_user[1 << USER_BITS];	/* by a hash of the user's id */
};

int rio_exposure_create(struct rio_fs *fs)
{
	fs->exposure = kzalloc(sizeof(*fs->exposure), GFP_KERNEL);
	return fs->exposure ? 0 : -ENOMEM;
}

void rio_exposure_destroy(struct rio_fs *fs)
{
	kfree(fs->exposure);
}

/* Counts all the ids in a user's namespaces as that user, who could otherwise have many shares. */
static unsigned int rio_current_user_hash(void)
{
	/* The effective credentials are the mounter's in a fault that comes from readdir. */
	const struct cred *cred = current_real_cred();
	struct user_namespace *ns;
	kuid_t uid = cred->uid;

	for (ns = cred->user_ns; ns->parent; ns = ns->parent)
		uid = ns->owner;
	return hash_32(__kuid_val(uid), USER_BITS);
}

/*
 * An exposed page may stay for ever, and so may the page of the object table
 * that holds its file's slot. With less than half of the registry exposed,
 * there is always some room that a checkpoint can free.
 */
bool rio_exposure_has_room(struct rio_fs *fs)
{
	long sixteenth = rio_registry_limit(&fs->registry) / 16;

	return atomic_long_read(&fs->exposure->total) < 7 * sixteenth &&
	       atomic_long_read(&fs->exposure->by_user[rio_current_user_hash()]) < 6 * sixteenth;
}

static void rio_exposure_add(struct folio *folio, long pages)
{
	struct rio_exposure *exposure = RIO_FS(folio->mapping->host)->exposure;

	atomic_long_add(pages, &exposure->total);
	atomic_long_add(pages, &exposure->by_user[rio_page_get(folio, RIO_PAGE_USER)]);
}

void rio_exposure_begin(struct folio *folio)
{
	rio_page_set(folio, RIO_PAGE_USER, rio_current_user_hash());
	rio_page_set(folio, RIO_PAGE_EXPOSED, true);
	rio_exposure_add(folio, 1);
	WRITE_ONCE(RIO_I(folio->mapping->host)->ever_exposed, true);
}

void rio_exposure_end(struct folio *folio)
{
	rio_exposure_add(folio, -1);
	rio_page_set(folio, RIO_PAGE_EXPOSED, false);
	rio_page_clear_tag(folio, RIO_TAG_WRITABLE);
	xa_erase(&RIO_I(folio->mapping->host)->held, folio->index);
}

/*
 * Counts the references to a locked folio that do not belong to a page table
 * entry.
 *
 * Another task may fork or unmap at any moment, which changes both the
 * reference count and the map count. Read one after the other, they could come
 * out as if a reference were not there. So both are read with a single load. A
 * mapping takes its reference before it is counted and drops it afterwards,
 * except in a fault, which the folio's lock keeps out. The result can therefore
 * be too high, but never too low.
 */
static int rio_page_unmapped_references(struct folio *folio)
{
	u64 counts = READ_ONCE(*(u64 *)&folio->_mapcount);

	BUILD_BUG_ON(offsetof(struct folio, _mapcount) % sizeof(counts));
	BUILD_BUG_ON(offsetof(struct folio, _refcount) != offsetofend(struct folio, _mapcount));
	/* The map count starts at -1. */
	return upper_32_bits(counts) - (lower_32_bits(counts) + 1);
}

/*
 * A fault keeps the folio locked from rio_page_expose() until it has set the
 * page table entry. So under the lock, a page without the tag has no writable
 * entry. The page stays mapped, since unmapping it would undo an mlock().
 */
bool rio_page_write_protect(struct folio *folio)
{
	struct xarray *held = &RIO_I(folio->mapping->host)->held;
	bool is_held;

	folio_mkclean(folio);
	/*
	 * get_user_pages_fast() takes a reference and then checks that the page
	 * table entry has not changed. We change the entry and then count the
	 * references. With a barrier on each side, either it backs off or we
	 * see its reference.
	 */
	smp_mb();
	is_held = rio_page_unmapped_references(folio) != OWN_REFERENCES;
	/* An fsync that finds the tag gone must find the index. */
	if (is_held && rio_page_exposed(folio))
		xa_store(held, folio->index, xa_mk_value(0), GFP_NOFS | __GFP_NOFAIL);
	rio_page_clear_tag(folio, RIO_TAG_WRITABLE);
	return !is_held;
}

void rio_pages_write_protect(struct inode *inode, loff_t start, loff_t end)
{
	struct address_space *mapping = inode->i_mapping;
	unsigned long index = PFN_DOWN(start);

	if (!mapping_tagged(mapping, RIO_TAG_WRITABLE))
		return;
	for (; xa_find(&mapping->i_pages, &index, PFN_DOWN(end), RIO_TAG_WRITABLE); index++) {
		struct folio *folio = filemap_lock_folio(mapping, index);

		if (IS_ERR(folio))
			continue;
		if (rio_page_registered(folio))
			rio_page_write_protect(folio);
		folio_unlock(folio);
		folio_put(folio);
		cond_resched();
	}
}

/* lru_add_drain_all() is not exported, but releasing any batch drains this CPU's. */
static long rio_drain_this_cpu(void *unused)
{
	struct folio_batch empty = {};

	__folio_batch_release(&empty);
	return 0;
}

void rio_drain_page_batches(void)
{
	unsigned int cpu;

	cpus_read_lock();
	for_each_online_cpu(cpu)
		work_on_cpu(cpu, rio_drain_this_cpu, NULL);
	cpus_read_unlock();
}
