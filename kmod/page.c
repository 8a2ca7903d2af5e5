// SPDX-License-Identifier: GPL-2.0
#include <linux/bitfield.h>
#include <linux/cred.h>
#include <linux/hash.h>
#include <linux/uio.h>
#include <linux/workqueue.h>
#include <linux/xxhash.h>

#include "fs.h"

/* The folio's private word. */
#define PRIVATE_REGISTERED	BIT(0)
#define PRIVATE_EXPOSED		BIT(1)
#define PRIVATE_USER		GENMASK(RIO_USER_BITS + 1, 2)
#define PRIVATE_ENTRY		GENMASK(63, 32)

/* The page cache's, the private word's and the caller's. */
#define OWN_REFERENCES		3

static unsigned long private_word(struct folio *folio)
{
	return (unsigned long)READ_ONCE(folio->private);
}

static void set_private_word(struct folio *folio, unsigned long word)
{
	WRITE_ONCE(folio->private, (void *)word);
}

static int entry_number(struct folio *folio)
{
	return FIELD_GET(PRIVATE_ENTRY, private_word(folio));
}

bool rio_page_exposed(struct folio *folio)
{
	return private_word(folio) & PRIVATE_EXPOSED;
}

static void clear_copied(struct folio *folio)
{
	smp_mb__before_atomic();	/* pairs with rio_page_set_copied() */
	folio_clear_checked(folio);
}

static void set_checksum(struct folio *folio, u64 checksum)
{
	struct rio_registry_entry *entry;

	entry = rio_registry_open(&RIO_FS(folio->mapping->host)->registry, entry_number(folio));
	WRITE_ONCE(entry->checksum, checksum);
	rio_window_close(entry);
}

static int protect(struct folio *folio, struct rio_shootdown *shootdown)
{
	if (RIO_FS(folio->mapping->host)->options.noprotect)
		return 0;
	return rio_protect(&folio->page, shootdown);
}

/* Finds room for one more page, in the registry and below. Ends in attach() or turn_away(). */
static int admit(struct inode *inode, bool overdraw)
{
	int number, err;

	err = rio_budget_borrow(inode, overdraw);
	if (err)
		return err;
	number = rio_registry_alloc(&RIO_FS(inode)->registry);
	if (number < 0) {
		rio_budget_repay(inode);
		rio_budget_borrowed(inode);
	}
	return number;
}

static void turn_away(struct inode *inode, int number)
{
	rio_registry_free(&RIO_FS(inode)->registry, number);
	rio_budget_repay(inode);
	rio_budget_borrowed(inode);
}

/* Shows the page to checkpoints, which read it without its lock. */
static void attach(struct folio *folio, int number)
{
	struct address_space *mapping = folio->mapping;
	struct inode *inode = mapping->host;

	folio_attach_private(folio, (void *)(FIELD_PREP(PRIVATE_ENTRY, number) |
					     PRIVATE_REGISTERED));
	atomic_long_inc(&RIO_I(inode)->registered);
	xa_lock_irq(&mapping->i_pages);
	__xa_set_mark(&mapping->i_pages, folio->index, RIO_TAG_REGISTERED);
	xa_unlock_irq(&mapping->i_pages);
	rio_budget_borrowed(inode);
	rio_checkpoint_if_crowded(RIO_FS(inode));
}

static size_t fill(void *data, const struct rio_store *store, bool uptodate)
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

static size_t store_through_window(struct folio *folio, int number, const struct rio_store *store)
{
	struct inode *inode = folio->mapping->host;
	struct rio_registry_entry *entry = rio_registry_open(&RIO_FS(inode)->registry, number);
	void *data = rio_window_open(&folio->page);
	size_t stored;

	WRITE_ONCE(entry->checksum, RIO_UNSUMMED);
	smp_wmb();			/* or a crash in fill() would look like damage */
	stored = fill(data, store, folio_test_uptodate(folio));
	if (!rio_page_exposed(folio))
		WRITE_ONCE(entry->checksum, xxh64(data, PAGE_SIZE, 0));
	if (!rio_page_registered(folio) && (stored || !store->bytes))
		rio_registry_publish(entry, &folio->page, rio_object_id(&RIO_I(inode)->object),
				     folio->index);
	rio_window_close(data);
	rio_window_close(entry);
	return stored;
}

/* The size must move before clear_copied(): a checkpoint copies no further than it. */
static void note_store(struct folio *folio, const struct rio_store *store, size_t stored)
{
	struct inode *inode = folio->mapping->host;
	loff_t end = folio_pos(folio) + store->offset + stored;

	folio_mark_uptodate(folio);
	if (store->from && stored && end > inode->i_size)
		i_size_write(inode, end);
	clear_copied(folio);
}

static ssize_t store_first(struct folio *folio, const struct rio_store *store)
{
	struct inode *inode = folio->mapping->host;
	int number = admit(inode, store->overdraw);
	ssize_t stored;

	if (number < 0)
		return number;
	stored = protect(folio, store->shootdown) ?: store_through_window(folio, number, store);
	if (stored < 0 || (!stored && store->bytes)) {
		turn_away(inode, number);
		return stored;
	}
	note_store(folio, store, stored);
	attach(folio, number);
	return stored;
}

ssize_t rio_page_store(struct folio *folio, const struct rio_store *store)
{
	ssize_t stored;

	if (!rio_page_registered(folio))
		return store_first(folio, store);
	stored = store_through_window(folio, entry_number(folio), store);
	note_store(folio, store, stored);
	return stored;
}

static void count_exposure(struct rio_fs *fs, unsigned int user, long pages)
{
	atomic_long_add(pages, &fs->exposure.total);
	atomic_long_add(pages, &fs->exposure.by_user[user]);
}

/* Less than half in all, since each such page may hold a page of the object table too. */
static bool may_expose(struct rio_fs *fs, unsigned int user)
{
	long sixteenth = rio_registry_limit(&fs->registry) / 16;

	return atomic_long_read(&fs->exposure.total) < 7 * sixteenth &&
	       atomic_long_read(&fs->exposure.by_user[user]) < 6 * sixteenth;
}

static int register_unsummed(struct folio *folio, bool overdraw)
{
	struct inode *inode = folio->mapping->host;
	int number = admit(inode, overdraw);
	struct rio_registry_entry *entry;

	if (number < 0)
		return number;
	entry = rio_registry_open(&RIO_FS(inode)->registry, number);
	entry->checksum = RIO_UNSUMMED;
	rio_registry_publish(entry, &folio->page, rio_object_id(&RIO_I(inode)->object),
			     folio->index);
	rio_window_close(entry);
	attach(folio, number);
	return 0;
}

/* All the ids in a user's namespaces count as that user. */
static unsigned int current_user_hash(void)
{
	struct user_namespace *ns;
	kuid_t uid = current_uid();

	for (ns = current_user_ns(); ns->parent; ns = ns->parent)
		uid = ns->owner;
	return hash_32(__kuid_val(uid), RIO_USER_BITS);
}

int rio_page_expose(struct folio *folio, bool overdraw)
{
	unsigned int user = current_user_hash();
	struct inode *inode = folio->mapping->host;
	int err = 0;

	if (rio_page_exposed(folio))
		return 0;
	if (!may_expose(RIO_FS(inode), user))
		return -ENOBUFS;
	if (rio_page_registered(folio))
		set_checksum(folio, RIO_UNSUMMED);
	else
		err = register_unsummed(folio, overdraw);
	if (err)
		return err;

	rio_unprotect(&folio->page);
	count_exposure(RIO_FS(inode), user, 1);
	set_private_word(folio, private_word(folio) | PRIVATE_EXPOSED |
				FIELD_PREP(PRIVATE_USER, user));
	clear_copied(folio);
	WRITE_ONCE(RIO_I(inode)->ever_exposed, true);
	return 0;
}

static void end_exposure(struct folio *folio)
{
	unsigned long word = private_word(folio);

	count_exposure(RIO_FS(folio->mapping->host), FIELD_GET(PRIVATE_USER, word), -1);
	set_private_word(folio, word & ~(PRIVATE_EXPOSED | PRIVATE_USER));
}

void rio_page_conceal(struct folio *folio, struct rio_shootdown *shootdown)
{
	/*
	 * folio_mkclean() would leave the mappings' references, and there is no
	 * way to count those and the rest at the same instant.
	 */
	unmap_mapping_pages(folio->mapping, folio->index, 1, false);
	smp_mb();			/* pairs with fast GUP's second look at the PTE */
	if (folio_ref_count(folio) != OWN_REFERENCES || protect(folio, shootdown))
		return;
	set_checksum(folio, xxh64(folio_address(folio), PAGE_SIZE, 0));
	end_exposure(folio);
}

/* lru_add_drain_all() is not exported, but releasing any batch drains this CPU's. */
static long drain_here(void *unused)
{
	struct folio_batch empty = {};

	__folio_batch_release(&empty);
	return 0;
}

void rio_drain_page_batches(void)
{
	unsigned int cpu;

	for_each_online_cpu(cpu)
		work_on_cpu(cpu, drain_here, NULL);
}

void rio_page_unregister(struct folio *folio)
{
	struct address_space *mapping = folio->mapping;
	struct inode *inode = mapping->host;

	rio_registry_free(&RIO_FS(inode)->registry, entry_number(folio));
	rio_unprotect(&folio->page);
	if (rio_page_exposed(folio))
		end_exposure(folio);
	xa_lock_irq(&mapping->i_pages);
	__xa_clear_mark(&mapping->i_pages, folio->index, RIO_TAG_REGISTERED);
	xa_unlock_irq(&mapping->i_pages);
	folio_clear_checked(folio);
	folio_detach_private(folio);
	rio_budget_repay(inode);
	atomic_long_dec(&RIO_I(inode)->registered);
}
