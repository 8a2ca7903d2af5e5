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

static void store_protected(u64 *field, u64 value)
{
	rio_window_open();
	/* Whatever the value points to or vouches for is complete by now. */
	smp_store_release((u64 *)rio_writable(field), value);
	rio_window_close();
}

static u64 *directory_link(struct rio_registry *registry, int number)
{
	return &registry->root->directories[number / RIO_TABLE_ENTRIES / RIO_DIRECTORY_LINKS];
}

static u64 *table_link(struct rio_registry *registry, int number)
{
	u64 *directory = phys_to_virt(READ_ONCE(*directory_link(registry, number)));

	return &directory[number / RIO_TABLE_ENTRIES % RIO_DIRECTORY_LINKS];
}

static struct rio_registry_entry *find_entry(struct rio_registry *registry, int number)
{
	struct rio_registry_entry *table = phys_to_virt(READ_ONCE(*table_link(registry, number)));

	return &table[number % RIO_TABLE_ENTRIES];
}

static int fill_link(struct rio_registry *registry, u64 *link)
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
		store_protected(link, page_to_phys(page));
	mutex_unlock(&registry->grow_lock);
	return 0;
}

static int alloc_number(struct rio_registry *registry)
{
	int number = ida_alloc_max(&registry->entries, RIO_REGISTRY_ENTRIES - 1, GFP_NOFS);

	if (number < 0)
		return -ENOMEM;
	if (fill_link(registry, directory_link(registry, number)) ||
	    fill_link(registry, table_link(registry, number))) {
		ida_free(&registry->entries, number);
		return -ENOMEM;
	}
	/* The IDA is unprotected memory. Do not let damage to it unregister a page. */
	if (WARN_ON_ONCE(find_entry(registry, number)->address))
		return -EIO;
	return number;
}

int rio_registry_alloc(struct rio_registry *registry)
{
	int number = -ENOBUFS;

	if (atomic_long_inc_return(&registry->used) <= rio_registry_limit(registry))
		number = alloc_number(registry);
	if (number < 0)
		atomic_long_dec(&registry->used);
	return number;
}

void rio_registry_free(struct rio_registry *registry, int number)
{
	store_protected(&find_entry(registry, number)->address, 0);
	ida_free(&registry->entries, number);
	atomic_long_dec(&registry->used);
}

void rio_registry_publish(struct rio_registry *registry, int number, struct page *page, u64 owner,
			  u64 index, u64 checksum)
{
	struct rio_registry_entry *entry;

	rio_window_open();
	entry = rio_writable(find_entry(registry, number));
	entry->owner = owner;
	entry->index = index;
	entry->checksum = checksum;
	/* Safe sync takes an entry with an address to be complete. */
	smp_store_release(&entry->address, page_to_phys(page));
	rio_window_close();
}

void rio_registry_set_checksum(struct rio_registry *registry, int number, u64 checksum)
{
	store_protected(&find_entry(registry, number)->checksum, checksum);
}

void rio_registry_set_durable(struct rio_registry *registry, u64 seq)
{
	store_protected(&registry->root->durable_seq, seq);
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

static void free_directory(u64 *directory)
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
				free_directory(phys_to_virt(root->directories[i]));
		rio_pool_free(virt_to_page(root));
	}
	ida_destroy(&registry->entries);
	rio_pool_destroy(&registry->pool);
}
