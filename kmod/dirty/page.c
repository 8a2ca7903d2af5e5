// SPDX-License-Identifier: GPL-2.0
#include <linux/uio.h>

#include "kmod/core/fs.h"
#include "kmod/core/inode.h"
#include "kmod/lib/compat.h"
#include "kmod/mem/checksum.h"
#include "kmod/mem/protect.h"
#include "kmod/mem/registry.h"
#include "kmod/sched/room.h"
#include "safesync/contents.h"
#include "budget.h"
#include "delta.h"
#include "exposure.h"
#include "object.h"
#include "page.h"
#include "page_state.h"

static struct mutex *rio_page_object_lock(struct folio *folio)
{
	return &RIO_I(folio->mapping->host)->object.lock;
}

static u64 rio_page_sum(const void *data)
{
	return rio_checksum(data, PAGE_SIZE, 0);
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

static void rio_page_return_space(struct inode *inode, enum rio_space space)
{
	if (space == RIO_SPACE_BACKED)
		return;
	rio_budget_repay(inode);
	rio_budget_unlock(inode);
}

/*
 * Finds room for one more page, in the registry and on the lower disk, and
 * returns its entry's number. If it borrows, the budget then stays locked until
 * rio_page_attach() or rio_page_return_space().
 */
static int rio_page_find_room(struct inode *inode, enum rio_space space)
{
	int number, err;

	if (space != RIO_SPACE_BACKED) {
		err = rio_budget_borrow_and_lock(inode, space == RIO_SPACE_OVERDRAW);
		if (err)
			return err;
	}
	number = rio_registry_alloc(&RIO_FS(inode)->registry);
	if (number < 0)
		rio_page_return_space(inode, space);
	return number;
}

/* Tags the page for checkpoints. They read it without its lock, so it must be complete by now. */
static void rio_page_attach(struct folio *folio, struct rio_delta *delta, int number,
			    enum rio_space space)
{
	struct inode *inode = folio->mapping->host;

	folio_attach_private(folio, (void *)(RIO_PAGE_REGISTERED |
					     FIELD_PREP(RIO_PAGE_ENTRY, number) |
					     FIELD_PREP(RIO_PAGE_BACKED, space == RIO_SPACE_BACKED)));
	rio_page_set_since(folio, delta->epoch);
	rio_delta_add_page(delta, folio);
	atomic_long_inc(&RIO_I(inode)->registered);
	rio_page_set_tag(folio, RIO_TAG_REGISTERED);
	if (space != RIO_SPACE_BACKED)
		rio_budget_unlock(inode);
}

/* Comes before each change to a page that is registered already. */
static void rio_page_join(struct folio *folio, struct rio_delta *delta)
{
	lockdep_assert_held(rio_page_object_lock(folio));
	rio_deltas_copy_out(folio, delta);
	rio_delta_add_page(delta, folio);
	if (folio_test_checked(folio)) {
		rio_page_set_since(folio, delta->epoch);
		folio_clear_checked(folio);
	}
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

/* Returns whether the page is in the registry now. */
static bool rio_page_store_in_window(struct folio *folio, int number, const struct rio_store *store,
				     size_t *stored)
{
	struct inode *inode = folio->mapping->host;
	bool registered = rio_page_registered(folio);
	void *data = rio_writable(folio_address(folio));
	loff_t end;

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

	folio_mark_uptodate(folio);
	end = folio_pos(folio) + store->offset + *stored;
	if (store->from && *stored && end > inode->i_size)
		i_size_write(inode, end);
	return true;
}

/*
 * @number is the entry for a page that is not registered yet. A write's last
 * store also publishes the new size and times, which saves opening a window.
 */
static size_t rio_page_store_in_epoch(struct folio *folio, int number, const struct rio_store *store)
{
	struct inode *inode = folio->mapping->host;
	bool was_registered = rio_page_registered(folio), registered;
	struct rio_delta *delta;
	size_t stored;

	mutex_lock(rio_page_object_lock(folio));
	delta = rio_delta_join(inode);
	if (was_registered)
		rio_page_join(folio, delta);
	rio_window_open();
	registered = rio_page_store_in_window(folio, number, store, &stored);
	if (store->ends_write)
		rio_object_publish(delta);
	rio_window_close();
	if (registered && !was_registered)
		rio_page_attach(folio, delta, number, store->space);
	mutex_unlock(rio_page_object_lock(folio));
	return stored;
}

ssize_t rio_page_store(struct folio *folio, const struct rio_store *store)
{
	struct inode *inode = folio->mapping->host;
	ssize_t ret;
	int number;

	VM_WARN_ON_ONCE_FOLIO(!folio_test_locked(folio), folio);
	if (rio_page_registered(folio))
		return rio_page_store_in_epoch(folio, -1, store);
	number = rio_page_find_room(inode, store->space);
	if (number < 0)
		return number;
	ret = rio_page_protect(folio, store->shootdown);
	if (!ret)
		ret = rio_page_store_in_epoch(folio, number, store);
	if (!rio_page_registered(folio)) {
		rio_registry_free(&RIO_FS(inode)->registry, number);
		rio_page_return_space(inode, store->space);
	}
	return ret;
}

int rio_page_expose(struct folio *folio, enum rio_space space)
{
	struct inode *inode = folio->mapping->host;
	struct rio_delta *delta;
	int number = 0;

	if (!rio_page_exposed(folio) && !rio_exposure_has_room(RIO_FS(inode)))
		return -EUSERS;
	if (!rio_page_registered(folio))
		number = rio_page_find_room(inode, space);
	if (number < 0)
		return number;

	mutex_lock(rio_page_object_lock(folio));
	delta = rio_delta_join(inode);
	rio_delta_note_mapped(delta);
	if (rio_page_registered(folio)) {
		rio_page_join(folio, delta);
	} else {
		rio_page_publish(folio, number, RIO_UNSUMMED);
		rio_page_attach(folio, delta, number, space);
	}
	if (!rio_page_exposed(folio)) {
		rio_page_set_checksum(folio, RIO_UNSUMMED);
		rio_unprotect(&folio->page);
		rio_exposure_begin(folio);
	}
	rio_page_set_tag(folio, RIO_TAG_WRITABLE);
	mutex_unlock(rio_page_object_lock(folio));
	return 0;
}

static bool rio_page_was_held(struct folio *folio)
{
	return xa_load(&RIO_I(folio->mapping->host)->held, folio->index);
}

void rio_page_conceal(struct folio *folio, struct rio_shootdown *shootdown)
{
	if (!rio_page_write_protect(folio) || rio_page_protect(folio, shootdown))
		return;
	mutex_lock(rio_page_object_lock(folio));
	/* Replay must not put an image that lacks the holder's stores over the lower file's page. */
	if (rio_page_was_held(folio))
		rio_delta_add_page(rio_delta_join(folio->mapping->host), folio);
	folio_clear_checked(folio);
	rio_page_set_checksum(folio, rio_page_sum(folio_address(folio)));
	rio_exposure_end(folio);
	mutex_unlock(rio_page_object_lock(folio));
}

static void rio_page_log_held(struct folio *folio)
{
	struct inode *inode = folio->mapping->host;
	bool is_released;

	if (!rio_page_exposed(folio))
		return;
	/* If the holder is gone by now, then the image that is logged next has all of its stores. */
	is_released = rio_page_write_protect(folio);
	mutex_lock(rio_page_object_lock(folio));
	rio_delta_add_page(rio_delta_join(inode), folio);
	mutex_unlock(rio_page_object_lock(folio));
	if (is_released)
		xa_erase(&RIO_I(inode)->held, folio->index);
}

int rio_pages_log_held(struct inode *inode)
{
	unsigned long index;
	struct folio *folio;
	void *entry;
	int err = 0;

	if (xa_empty(&RIO_I(inode)->held))
		return 0;
	/* The lock keeps out a truncation, whose cut is in the epoch before its pages are gone. */
	filemap_invalidate_lock_shared(inode->i_mapping);
	xa_for_each(&RIO_I(inode)->held, index, entry) {
		err = rio_wait_for_room(inode, RIO_NEED_RING);
		if (err)
			break;
		folio = filemap_lock_folio(inode->i_mapping, index);
		if (IS_ERR(folio))
			continue;
		rio_page_log_held(folio);
		folio_unlock(folio);
		folio_put(folio);
		cond_resched();
	}
	filemap_invalidate_unlock_shared(inode->i_mapping);
	return err;
}

/* The lock is held throughout, because the cut must not become durable without the pages. */
void rio_pages_log_again(struct inode *inode)
{
	struct rio_object *object = &RIO_I(inode)->object;
	struct rio_delta *delta;
	struct folio *folio;
	unsigned long index;

	lockdep_assert_held(&RIO_I(inode)->writeback_lock);
	mutex_lock(&object->lock);
	delta = rio_delta_join(inode);
	if (object->cut != RIO_NO_CUT)
		rio_delta_add_cut(delta, object->cut);
	xa_for_each_marked(&inode->i_mapping->i_pages, index, folio, RIO_TAG_REGISTERED) {
		rio_delta_add_page(delta, folio);
		rio_page_set_since(folio, delta->epoch);
		folio_clear_checked(folio);
		cond_resched();
	}
	mutex_unlock(&object->lock);
}

static void rio_page_unregister(struct folio *folio)
{
	struct inode *inode = folio->mapping->host;

	VM_WARN_ON_ONCE_FOLIO(!folio_test_locked(folio), folio);
	rio_registry_free(&RIO_FS(inode)->registry, rio_page_get(folio, RIO_PAGE_ENTRY));
	rio_unprotect(&folio->page);
	if (rio_page_exposed(folio))
		rio_exposure_end(folio);
	if (!rio_page_get(folio, RIO_PAGE_BACKED))
		rio_budget_repay(inode);
	rio_page_clear_tag(folio, RIO_TAG_REGISTERED);
	folio_clear_checked(folio);
	folio_detach_private(folio);
	atomic_long_dec(&RIO_I(inode)->registered);
}

void rio_page_discard(struct folio *folio)
{
	mutex_lock(rio_page_object_lock(folio));
	rio_deltas_copy_out(folio, NULL);
	mutex_unlock(rio_page_object_lock(folio));
	rio_page_unregister(folio);
}

/* Locked pages that are to be unregistered in one window. */
struct rio_leavers {
	struct folio *folios[RIO_WINDOW_PAGES];
	unsigned int count;
};

static void rio_leavers_unregister(struct rio_leavers *leavers)
{
	rio_window_open();
	for (unsigned int i = 0; i < leavers->count; i++)
		rio_page_unregister(leavers->folios[i]);
	rio_window_close();
	for (unsigned int i = 0; i < leavers->count; i++)
		folio_unlock(leavers->folios[i]);
	leavers->count = 0;
	cond_resched();
}

static void rio_leavers_add(struct rio_leavers *leavers, struct folio *folio)
{
	leavers->folios[leavers->count++] = folio;
	if (leavers->count == ARRAY_SIZE(leavers->folios))
		rio_leavers_unregister(leavers);
}

static bool rio_page_may_retire(struct folio *folio, u64 epoch)
{
	bool needed;

	if (!rio_page_copied(folio) || rio_page_since(folio) > epoch)
		return false;
	mutex_lock(rio_page_object_lock(folio));
	needed = rio_deltas_need_page(folio);
	mutex_unlock(rio_page_object_lock(folio));
	return !needed;
}

long rio_pages_retire(struct inode *inode, pgoff_t first, pgoff_t last, u64 epoch)
{
	struct xarray *pages = &inode->i_mapping->i_pages;
	struct rio_leavers leavers = {};
	unsigned long index = first;
	struct folio *folio;
	long retired = 0;

	lockdep_assert_held(&RIO_I(inode)->writeback_lock);
	for (folio = xa_find(pages, &index, last, RIO_TAG_REGISTERED); folio;
	     folio = xa_find_after(pages, &index, last, RIO_TAG_REGISTERED)) {
		if (!rio_page_copied(folio) || !folio_trylock(folio))
			continue;
		if (!rio_page_may_retire(folio, epoch)) {
			folio_unlock(folio);
			continue;
		}
		rio_leavers_add(&leavers, folio);
		retired++;
	}
	rio_leavers_unregister(&leavers);
	return retired;
}

/* This merely saves windows. Truncating the cache takes care of the pages that it skips. */
void rio_pages_unregister_all(struct inode *inode)
{
	struct rio_leavers leavers = {};
	struct folio *folio;
	unsigned long index;

	xa_for_each_marked(&inode->i_mapping->i_pages, index, folio, RIO_TAG_REGISTERED)
		if (folio_trylock(folio))
			rio_leavers_add(&leavers, folio);
	rio_leavers_unregister(&leavers);
}
