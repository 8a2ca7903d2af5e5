// SPDX-License-Identifier: GPL-2.0
#include <linux/io.h>
#include <linux/mm.h>

#include "safesync/registry.h"
#include "pool.h"
#include "protect.h"
#include "registry.h"

#define POOL_LOW_PAGES 16

static_assert(PAGE_SIZE == RIO_BLOCK_SIZE);
static_assert(RIO_REGISTRY_ENTRIES <= INT_MAX);

static void rio_registry_store(u64 *field, u64 value)
{
	rio_window_open();
	/* The value may point to a page or be its checksum, so earlier stores must come first. */
	smp_store_release((u64 *)rio_writable(field), value);
	rio_window_close();
}

static u64 *rio_registry_directory_link(struct rio_registry *registry, int number)
{
	return &registry->root->directories[number / RIO_TABLE_ENTRIES / RIO_DIRECTORY_LINKS];
}

static u64 *rio_registry_table_link(struct rio_registry *registry, int number)
{
	u64 *directory = phys_to_virt(READ_ONCE(*rio_registry_directory_link(registry, number)));

	return &directory[number / RIO_TABLE_ENTRIES % RIO_DIRECTORY_LINKS];
}

static struct rio_registry_entry *rio_registry_find_entry(struct rio_registry *registry, int number)
{
	u64 *link = rio_registry_table_link(registry, number);
	struct rio_registry_entry *table = phys_to_virt(READ_ONCE(*link));

	return &table[number % RIO_TABLE_ENTRIES];
}

static int rio_registry_fill_link(struct rio_registry *registry, u64 *link)
{
	struct page *page;

	if (READ_ONCE(*link))
		return 0;
	page = rio_pool_alloc(&registry->pool);
	if (!page)
		return -ENOMEM;

	mutex_lock(&registry->grow_lock);
	if (*link)
		rio_pool_free(page);
	else
		rio_registry_store(link, page_to_phys(page));
	mutex_unlock(&registry->grow_lock);
	return 0;
}

static int rio_registry_alloc_number(struct rio_registry *registry)
{
	int number = ida_alloc_max(&registry->entries, RIO_REGISTRY_ENTRIES - 1, GFP_NOFS);

	if (number < 0)
		return -ENOMEM;
	if (rio_registry_fill_link(registry, rio_registry_directory_link(registry, number)) ||
	    rio_registry_fill_link(registry, rio_registry_table_link(registry, number))) {
		ida_free(&registry->entries, number);
		return -ENOMEM;
	}
	/*
	 * The IDA lies in unprotected memory. If it has been damaged and hands
	 * out an entry that is in use, publishing that entry would drop another
	 * page from the dump.
	 */
	if (WARN_ON_ONCE(rio_registry_find_entry(registry, number)->address))
		return -EIO;
	return number;
}

int rio_registry_alloc(struct rio_registry *registry)
{
	int number = -ENOBUFS;

	if (atomic_long_inc_return(&registry->used) <= rio_registry_limit(registry))
		number = rio_registry_alloc_number(registry);
	if (number < 0)
		atomic_long_dec(&registry->used);
	return number;
}

void rio_registry_free(struct rio_registry *registry, int number)
{
	rio_registry_store(&rio_registry_find_entry(registry, number)->address, 0);
	ida_free(&registry->entries, number);
	atomic_long_dec(&registry->used);
}

void rio_registry_publish(struct rio_registry *registry, int number, struct page *page, u64 owner,
			  u64 index, u64 checksum)
{
	struct rio_registry_entry *entry;

	rio_window_open();
	entry = rio_writable(rio_registry_find_entry(registry, number));
	entry->owner = owner;
	entry->index = index;
	entry->checksum = checksum;
	/* The address comes last, because safe sync takes an entry that has one to be complete. */
	smp_store_release(&entry->address, page_to_phys(page));
	rio_window_close();
}

u64 rio_registry_checksum(struct rio_registry *registry, int number)
{
	return READ_ONCE(rio_registry_find_entry(registry, number)->checksum);
}

void rio_registry_set_checksum(struct rio_registry *registry, int number, u64 checksum)
{
	rio_registry_store(&rio_registry_find_entry(registry, number)->checksum, checksum);
}

void rio_registry_set_durable(struct rio_registry *registry, u64 seq)
{
	rio_registry_store(&registry->root->durable_seq, seq);
}

void rio_registry_raise_ctime(struct rio_registry *registry, time64_t seconds)
{
	u64 seen = READ_ONCE(registry->root->latest_ctime);
	u64 *latest;

	if ((time64_t)seen >= seconds)
		return;
	rio_window_open();
	latest = rio_writable(&registry->root->latest_ctime);
	while ((time64_t)seen < seconds && !try_cmpxchg64(latest, &seen, seconds))
		;
	rio_window_close();
}

int rio_own_page_alloc(struct rio_registry *registry, struct rio_own_page *own, u64 owner,
		       u64 index)
{
	own->entry = rio_registry_alloc(registry);
	if (own->entry < 0)
		return own->entry;
	own->page = rio_pool_alloc(&registry->pool);
	if (!own->page) {
		rio_registry_free(registry, own->entry);
		return -ENOMEM;
	}
	rio_registry_publish(registry, own->entry, own->page, owner, index, RIO_UNSUMMED);
	return 0;
}

void rio_own_page_free(struct rio_registry *registry, struct rio_own_page *own)
{
	rio_registry_free(registry, own->entry);
	rio_pool_free(own->page);
}

void rio_registry_init(struct rio_registry *registry, bool protect)
{
	rio_pool_init(&registry->pool, POOL_LOW_PAGES, GFP_NOFS | __GFP_ZERO, protect);
	mutex_init(&registry->grow_lock);
	ida_init(&registry->entries);
}

int rio_registry_create(struct rio_registry *registry, const uuid_t *uuid, u64 epoch)
{
	struct page *page = rio_pool_alloc(&registry->pool);
	struct rio_registry_root *root;

	if (!page)
		return -ENOMEM;
	rio_window_open();
	root = rio_writable(page_address(page));
	root->magic = RIO_REGISTRY_MAGIC;
	export_uuid(root->uuid, uuid);
	root->epoch = epoch;
	rio_window_close();
	registry->root = page_address(page);
	return 0;
}

static void rio_registry_free_directory(u64 *directory)
{
	unsigned int i;

	for (i = 0; i < RIO_DIRECTORY_LINKS; i++)
		if (directory[i])
			rio_pool_free(pfn_to_page(PHYS_PFN(directory[i])));
	rio_pool_free(virt_to_page(directory));
}

void rio_registry_destroy(struct rio_registry *registry)
{
	struct rio_registry_root *root = registry->root;
	unsigned int i;

	WARN_ON(rio_registry_used(registry));
	if (root) {
		for (i = 0; i < RIO_ROOT_LINKS; i++)
			if (root->directories[i])
				rio_registry_free_directory(phys_to_virt(root->directories[i]));
		rio_pool_free(virt_to_page(root));
	}
	ida_destroy(&registry->entries);
	rio_pool_destroy(&registry->pool);
}
