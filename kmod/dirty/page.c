// SPDX-License-Identifier: GPL-2.0
#include <linux/bitfield.h>
#include <linux/cpu.h>
#include <linux/cred.h>
#include <linux/hash.h>
#include <linux/rmap.h>
#include <linux/slab.h>
#include <linux/uio.h>
#include <linux/workqueue.h>

#include "kmod/core/fs.h"
#include "kmod/core/inode.h"
#include "kmod/lib/compat.h"
#include "kmod/mem/checksum.h"
#include "kmod/mem/protect.h"
#include "kmod/mem/registry.h"
#include "kmod/sched/sched.h"
#include "safesync/contents.h"
#include "budget.h"
#include "object.h"
#include "page.h"

#define USER_BITS		8

/* The folio's private word. */
#define PRIVATE_REGISTERED	BIT(0)
#define PRIVATE_EXPOSED		BIT(1)
#define PRIVATE_USER		GENMASK(USER_BITS + 1, 2)
#define PRIVATE_ENTRY		GENMASK(63, 32)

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

static unsigned long rio_page_private(struct folio *folio)
{
	return (unsigned long)READ_ONCE(folio->private);
}

static void rio_page_set_private(struct folio *folio, unsigned long word)
{
	WRITE_ONCE(folio->private, (void *)word);
}

static int rio_page_entry(struct folio *folio)
{
	return FIELD_GET(PRIVATE_ENTRY, rio_page_private(folio));
}

bool rio_page_exposed(struct folio *folio)
{
	return rio_page_private(folio) & PRIVATE_EXPOSED;
}

static void rio_page_set_tag(struct folio *folio, xa_mark_t tag)
{
	struct xarray *pages = &folio->mapping->i_pages;

	xa_lock_irq(pages);
	__xa_set_mark(pages, folio->index, tag);
	xa_unlock_irq(pages);
}

static void rio_page_clear_tag(struct folio *folio, xa_mark_t tag)
{
	struct xarray *pages = &folio->mapping->i_pages;

	xa_lock_irq(pages);
	__xa_clear_mark(pages, folio->index, tag);
	xa_unlock_irq(pages);
}

static void rio_page_clear_copied(struct folio *folio)
{
	smp_mb__before_atomic();	/* see rio_page_set_copied() */
	folio_clear_checked(folio);
}

static u64 rio_page_sum(const void *data)
{
	return rio_checksum(data, PAGE_SIZE, 0);
}

static void rio_page_set_checksum(struct folio *folio, u64 checksum)
{
	rio_registry_set_checksum(&RIO_FS(folio->mapping->host)->registry, rio_page_entry(folio),
				  checksum);
}

static void rio_page_publish(struct folio *folio, int number, u64 checksum)
{
	struct inode *inode = folio->mapping->host;

	rio_registry_publish(&RIO_FS(inode)->registry, number, &folio->page,
			     rio_object_id(&RIO_I(inode)->object), folio->index, checksum);
}

static int rio_page_protect(struct folio *folio, struct rio_shootdown *shootdown)
{
	if (RIO_FS(folio->mapping->host)->options.noprotect)
		return 0;
	return rio_protect(&folio->page, shootdown);
}

/*
 * Finds room for one more page, in the registry and on the lower disk, and
 * returns its entry's number. The budget then stays locked until
 * rio_page_attach() or rio_page_return_room().
 */
static int rio_page_find_room(struct inode *inode, bool overdraw)
{
	int number, err;

	err = rio_budget_borrow_and_lock(inode, overdraw);
	if (err)
		return err;
	number = rio_registry_alloc(&RIO_FS(inode)->registry);
	if (number < 0) {
		rio_budget_repay(inode);
		rio_budget_unlock(inode);
	}
	return number;
}

static void rio_page_return_room(struct inode *inode, int number)
{
	rio_registry_free(&RIO_FS(inode)->registry, number);
	rio_budget_repay(inode);
	rio_budget_unlock(inode);
}

/* Tags the page for checkpoints. They read it without its lock, so it must be complete by now. */
static void rio_page_attach(struct folio *folio, int number)
{
	struct inode *inode = folio->mapping->host;

	folio_attach_private(folio, (void *)(FIELD_PREP(PRIVATE_ENTRY, number) |
					     PRIVATE_REGISTERED));
	atomic_long_inc(&RIO_I(inode)->registered);
	rio_page_set_tag(folio, RIO_TAG_REGISTERED);
	rio_budget_unlock(inode);
	rio_sched_kick_if_crowded(RIO_FS(inode));
}

/*
 * Returns the bytes stored. A page that is not up to date takes the whole store
 * or none of it, because the bytes that a short copy leaves out would not be
 * the file's.
 */
static size_t rio_page_copy_in(void *data, const struct rio_store *store, bool uptodate)
{
	size_t end = store->offset + store->bytes;
	size_t stored = store->bytes;

	if (store->from)
		stored = _copy_from_iter(data + store->offset, store->bytes, store->from);
	else
		memset(data + store->offset, 0, store->bytes);
	if (uptodate)
		return stored;
	if (stored < store->bytes) {
		iov_iter_revert(store->from, stored);
		return 0;
	}
	memset(data, 0, store->offset);
	memset(data + end, 0, PAGE_SIZE - end);
	return stored;
}

/*
 * The size moves before the flag is cleared. A checkpoint copies a page only as
 * far as the size, so in the other order it could set the flag again, copy too
 * little, and retire the page.
 */
static void rio_page_note_store(struct folio *folio, const struct rio_store *store, size_t stored)
{
	struct inode *inode = folio->mapping->host;
	loff_t end = folio_pos(folio) + store->offset + stored;

	folio_mark_uptodate(folio);
	if (store->from && stored && end > inode->i_size)
		i_size_write(inode, end);
	rio_page_clear_copied(folio);
}

/* Returns whether the page is in the registry now. */
static bool rio_page_store_in_window(struct folio *folio, int number, const struct rio_store *store,
				     size_t *stored)
{
	bool registered = rio_page_registered(folio);
	void *data = rio_writable(folio_address(folio));

	if (registered) {
		rio_page_set_checksum(folio, RIO_UNSUMMED);
		/*
		 * The checksum is withdrawn before any byte changes. Otherwise
		 * a crash during the copy would leave a page that replay takes
		 * for damaged.
		 */
		smp_wmb();
	}
	*stored = rio_page_copy_in(data, store, folio_test_uptodate(folio));
	if (!registered && !*stored && store->bytes)
		return false;
	if (!registered)
		rio_page_publish(folio, number, rio_page_sum(data));
	else if (!rio_page_exposed(folio))
		rio_page_set_checksum(folio, rio_page_sum(data));
	rio_page_note_store(folio, store, *stored);
	return true;
}

/* A write's last store also publishes the new size and times, which saves opening a window. */
static bool rio_page_store_and_publish(struct folio *folio, int number,
				       const struct rio_store *store, size_t *stored)
{
	struct inode *inode = folio->mapping->host;
	bool registered;

	if (store->ends_write)
		mutex_lock(&RIO_I(inode)->object.lock);
	rio_window_open();
	registered = rio_page_store_in_window(folio, number, store, stored);
	if (store->ends_write)
		rio_object_publish(inode);
	rio_window_close();
	if (store->ends_write)
		mutex_unlock(&RIO_I(inode)->object.lock);
	return registered;
}

ssize_t rio_page_store(struct folio *folio, const struct rio_store *store)
{
	struct inode *inode = folio->mapping->host;
	size_t stored = 0;
	int number, err;

	VM_WARN_ON_ONCE_FOLIO(!folio_test_locked(folio), folio);
	if (rio_page_registered(folio)) {
		rio_page_store_and_publish(folio, rio_page_entry(folio), store, &stored);
		return stored;
	}
	number = rio_page_find_room(inode, store->overdraw);
	if (number < 0)
		return number;
	err = rio_page_protect(folio, store->shootdown);
	if (!err && rio_page_store_and_publish(folio, number, store, &stored))
		rio_page_attach(folio, number);
	else
		rio_page_return_room(inode, number);
	return err ?: stored;
}

static void rio_exposure_add(struct rio_fs *fs, unsigned int user, long pages)
{
	atomic_long_add(pages, &fs->exposure->total);
	atomic_long_add(pages, &fs->exposure->by_user[user]);
}

/*
 * An exposed page may stay for ever, and so may the page of the object table
 * that holds its file's slot. With less than half of the registry exposed,
 * there is always some room that a checkpoint can free.
 */
static bool rio_exposure_has_room(struct rio_fs *fs, unsigned int user)
{
	long sixteenth = rio_registry_limit(&fs->registry) / 16;

	return atomic_long_read(&fs->exposure->total) < 7 * sixteenth &&
	       atomic_long_read(&fs->exposure->by_user[user]) < 6 * sixteenth;
}

static int rio_page_register_unsummed(struct folio *folio, bool overdraw)
{
	int number = rio_page_find_room(folio->mapping->host, overdraw);

	if (number < 0)
		return number;
	rio_page_publish(folio, number, RIO_UNSUMMED);
	rio_page_attach(folio, number);
	return 0;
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

static int rio_page_begin_exposure(struct folio *folio, bool overdraw)
{
	unsigned int user = rio_current_user_hash();
	struct inode *inode = folio->mapping->host;
	int err = 0;

	if (!rio_exposure_has_room(RIO_FS(inode), user))
		return -ENOBUFS;
	if (rio_page_registered(folio))
		rio_page_set_checksum(folio, RIO_UNSUMMED);
	else
		err = rio_page_register_unsummed(folio, overdraw);
	if (err)
		return err;

	rio_unprotect(&folio->page);
	rio_exposure_add(RIO_FS(inode), user, 1);
	rio_page_set_private(folio, rio_page_private(folio) | PRIVATE_EXPOSED |
				    FIELD_PREP(PRIVATE_USER, user));
	rio_page_clear_copied(folio);
	WRITE_ONCE(RIO_I(inode)->ever_exposed, true);
	return 0;
}

int rio_page_expose(struct folio *folio, bool overdraw)
{
	int err = rio_page_exposed(folio) ? 0 : rio_page_begin_exposure(folio, overdraw);

	if (!err)
		rio_page_set_tag(folio, RIO_TAG_WRITABLE);
	return err;
}

/*
 * A fault keeps the folio locked from rio_page_expose() until it has set the
 * page table entry. So under the lock, a page without the tag has no writable
 * entry.
 */
static void rio_page_write_protect(struct folio *folio)
{
	folio_mkclean(folio);
	rio_page_clear_tag(folio, RIO_TAG_WRITABLE);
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
		rio_page_write_protect(folio);
		folio_unlock(folio);
		folio_put(folio);
		cond_resched();
	}
}

static void rio_page_end_exposure(struct folio *folio)
{
	unsigned long word = rio_page_private(folio);

	rio_exposure_add(RIO_FS(folio->mapping->host), FIELD_GET(PRIVATE_USER, word), -1);
	rio_page_set_private(folio, word & ~(PRIVATE_EXPOSED | PRIVATE_USER));
	rio_page_clear_tag(folio, RIO_TAG_WRITABLE);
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

void rio_page_conceal(struct folio *folio, struct rio_shootdown *shootdown)
{
	/* The page stays mapped, since unmapping it would undo an mlock(). */
	rio_page_write_protect(folio);
	/*
	 * get_user_pages_fast() takes a reference and then checks that the page
	 * table entry has not changed. We change the entry and then count the
	 * references. With a barrier on each side, either it backs off or we
	 * see its reference.
	 */
	smp_mb();
	if (rio_page_unmapped_references(folio) != OWN_REFERENCES)
		return;
	if (rio_page_protect(folio, shootdown))
		return;
	rio_page_set_checksum(folio, rio_page_sum(folio_address(folio)));
	rio_page_end_exposure(folio);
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

void rio_page_unregister(struct folio *folio)
{
	struct inode *inode = folio->mapping->host;

	VM_WARN_ON_ONCE_FOLIO(!folio_test_locked(folio), folio);
	rio_registry_free(&RIO_FS(inode)->registry, rio_page_entry(folio));
	rio_unprotect(&folio->page);
	if (rio_page_exposed(folio))
		rio_page_end_exposure(folio);
	rio_page_clear_tag(folio, RIO_TAG_REGISTERED);
	folio_clear_checked(folio);
	folio_detach_private(folio);
	rio_budget_repay(inode);
	atomic_long_dec(&RIO_I(inode)->registered);
}

static void rio_page_unregister_batch(struct folio **batch, unsigned int count)
{
	unsigned int i;

	rio_window_open();
	for (i = 0; i < count; i++)
		rio_page_unregister(batch[i]);
	rio_window_close();
	for (i = 0; i < count; i++)
		folio_unlock(batch[i]);
	cond_resched();
}

void rio_pages_unregister(struct inode *inode, bool (*wanted)(struct folio *folio))
{
	struct folio *batch[RIO_WINDOW_PAGES], *folio;
	unsigned int count = 0;
	unsigned long index;

	xa_for_each_marked(&inode->i_mapping->i_pages, index, folio, RIO_TAG_REGISTERED) {
		if (!wanted(folio) || !folio_trylock(folio))
			continue;
		if (wanted(folio))
			batch[count++] = folio;
		else
			folio_unlock(folio);
		if (count == ARRAY_SIZE(batch)) {
			rio_page_unregister_batch(batch, count);
			count = 0;
		}
	}
	rio_page_unregister_batch(batch, count);
}
