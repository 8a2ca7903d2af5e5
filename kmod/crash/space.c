// SPDX-License-Identifier: GPL-2.0
#include <linux/mm.h>

#include "kmod/mem/protect.h"
#include "space.h"

#define LEVEL_BITS	9

/* Accessed and Dirty are set beforehand, so that the CPU has no reason to write a table. */
#define READABLE	(_PAGE_PRESENT | _PAGE_ACCESSED)
#define WRITABLE	(READABLE | _PAGE_RW | _PAGE_DIRTY)

static const u64 mapping_flags[] = {
	[RIO_MAP_CODE] = READABLE,
	[RIO_MAP_CONSTANT] = READABLE | _PAGE_NX,
	[RIO_MAP_DATA] = WRITABLE | _PAGE_NX,
	[RIO_MAP_REGISTERS] = WRITABLE | _PAGE_NX | _PAGE_PCD | _PAGE_PWT,
};

static u64 *rio_space_new_table(struct rio_space *space)
{
	struct page *page = alloc_page(GFP_KERNEL | __GFP_ZERO);

	if (!page) {
		space->error = -ENOMEM;
		return NULL;
	}
	list_add(&page->lru, &space->tables);
	return page_address(page);
}

void rio_space_init(struct rio_space *space)
{
	INIT_LIST_HEAD(&space->tables);
	space->error = 0;
	space->root = rio_space_new_table(space);
}

void rio_space_destroy(struct rio_space *space)
{
	struct page *page, *next;

	list_for_each_entry_safe(page, next, &space->tables, lru) {
		list_del(&page->lru);
		rio_unprotect(page);
		__free_page(page);
	}
}

u64 *rio_space_entry(struct rio_space *space, unsigned long address)
{
	u64 *table = space->root;

	if (space->error)
		return NULL;

	/* PGDIR_SHIFT tells whether the CPU walks four levels or five. */
	for (unsigned int shift = PGDIR_SHIFT; shift > PAGE_SHIFT; shift -= LEVEL_BITS) {
		u64 *entry = &table[(address >> shift) % PTRS_PER_PTE];

		if (!*entry) {
			table = rio_space_new_table(space);
			if (!table)
				return NULL;
			*entry = __pa(table) | READABLE | _PAGE_RW;
		}
		table = __va(*entry & PTE_PFN_MASK);
	}
	return &table[pte_index(address)];
}

void rio_space_map_at(struct rio_space *space, unsigned long address, const void *memory,
		      size_t size, enum rio_mapping mapping)
{
	const void *page = PTR_ALIGN_DOWN(memory, PAGE_SIZE);

	for (; page < memory + size; page += PAGE_SIZE, address += PAGE_SIZE) {
		u64 *entry = rio_space_entry(space, address);

		if (!entry)
			return;
		*entry = slow_virt_to_phys((void *)page) |
			 (mapping_flags[mapping] & __supported_pte_mask);
	}
}

int rio_space_protect(struct rio_space *space)
{
	struct rio_shootdown shootdown = {};
	struct page *page;

	list_for_each_entry(page, &space->tables, lru) {
		if (!space->error)
			space->error = rio_protect(page, &shootdown);
	}
	rio_shootdown_finish(&shootdown);
	return space->error;
}
