// SPDX-License-Identifier: GPL-2.0
/*
 * A protected page has a read-only PTE of its own in the direct map, marked by
 * a software bit, so the page tables are the only record of what is protected.
 */
#include <linux/mm.h>
#include <linux/mutex.h>
#include <linux/percpu.h>
#include <linux/sched/mm.h>
#include <linux/set_memory.h>
#include <linux/slab.h>
#include <linux/smp.h>
#include <linux/vmalloc.h>
#include <asm/tlbflush.h>

#include "protect.h"

#define PTE_PROTECTED	_PAGE_SOFTW2
/* Dirty goes with RW: a read-only, dirty PTE would map a shadow stack. */
#define PTE_WRITABLE	(_PAGE_RW | _PAGE_DIRTY)

#define WINDOWS_PER_CPU	2
/* Unmapped pages between the windows catch an overrun and keep CPUs' PTEs apart. */
#define WINDOW_STRIDE	4

struct windows {
	void *address[WINDOWS_PER_CPU];
	pte_t *pte[WINDOWS_PER_CPU];
	unsigned int open;
	unsigned long closed;
};

static DEFINE_PER_CPU(struct windows, cpu_windows);
static void *window_area;
static DEFINE_MUTEX(split_lock);
static atomic_long_t protected_pages;
static atomic_long_t shootdowns;

/* NULL if @address is unmapped or lies in a large page. */
static pte_t *small_pte(const void *address)
{
	unsigned int level;
	pte_t *pte = lookup_address((unsigned long)address, &level);

	return level == PG_LEVEL_4K ? pte : NULL;
}

static void flush_local(const void *address)
{
	asm volatile("invlpg (%0)" : : "r" (address) : "memory");
}

/* Changing one page's memory type and back is the only split that modules can ask for. */
static pte_t *split_large_page(struct page *page)
{
	unsigned int nofs = memalloc_nofs_save();

	mutex_lock(&split_lock);
	if (!small_pte(page_address(page)) && !set_pages_array_wc(&page, 1))
		WARN_ON_ONCE(set_pages_array_wb(&page, 1));
	mutex_unlock(&split_lock);
	memalloc_nofs_restore(nofs);
	return small_pte(page_address(page));
}

int rio_protect(struct page *page, struct rio_shootdown *shootdown)
{
	void *address = page_address(page);
	pte_t *pte = small_pte(address) ?: split_large_page(page);
	pte_t old;

	if (!pte)
		return -ENOMEM;
	old = ptep_get(pte);
	if (pte_flags(old) & PTE_PROTECTED)
		return 0;
	set_pte(pte, pte_set_flags(pte_clear_flags(old, PTE_WRITABLE), PTE_PROTECTED));
	atomic_long_inc(&protected_pages);

	/* INVLPG reaches into other address spaces only for a global page. */
	if (shootdown->count == RIO_SHOOTDOWN_PAGES || !(pte_flags(old) & _PAGE_GLOBAL))
		shootdown->everything = true;
	else
		shootdown->address[shootdown->count++] = address;
	return 0;
}

static void shoot_down_here(void *data)
{
	const struct rio_shootdown *shootdown = data;
	unsigned int i;

	if (shootdown->everything) {
		__flush_tlb_all();
		return;
	}
	for (i = 0; i < shootdown->count; i++)
		flush_local(shootdown->address[i]);
}

void rio_shootdown_finish(struct rio_shootdown *shootdown)
{
	if (!shootdown->count && !shootdown->everything)
		return;
	on_each_cpu(shoot_down_here, shootdown, true);
	atomic_long_inc(&shootdowns);
	shootdown->count = 0;
	shootdown->everything = false;
}

/* Needs no shootdown: the kernel takes a fault on a stale read-only entry as spurious. */
void rio_unprotect(struct page *page)
{
	pte_t *pte = small_pte(page_address(page));

	if (!pte || !(pte_flags(ptep_get(pte)) & PTE_PROTECTED))
		return;
	set_pte(pte, pte_set_flags(pte_clear_flags(ptep_get(pte), PTE_PROTECTED), PTE_WRITABLE));
	atomic_long_dec(&protected_pages);
}

bool rio_is_protected(unsigned long address)
{
	pte_t *pte;

	if (address < PAGE_OFFSET || address >= (unsigned long)high_memory)
		return false;
	pte = small_pte((void *)address);
	return pte && pte_flags(ptep_get(pte)) & PTE_PROTECTED;
}

long rio_protected_pages(void)
{
	return atomic_long_read(&protected_pages);
}

long rio_shootdowns(void)
{
	return atomic_long_read(&shootdowns);
}

unsigned long rio_windows_closed(void)
{
	unsigned long total = 0;
	unsigned int cpu;

	for_each_possible_cpu(cpu)
		total += data_race(per_cpu(cpu_windows.closed, cpu));
	return total;
}

void *rio_window_open(struct page *page)
{
	struct windows *windows = get_cpu_ptr(&cpu_windows);
	unsigned int i = windows->open++;

	pagefault_disable();
	set_pte(windows->pte[i], pte_clear_flags(mk_pte(page, PAGE_KERNEL), _PAGE_GLOBAL));
	barrier();
	return windows->address[i];
}

void rio_window_close(void *window)
{
	struct windows *windows = this_cpu_ptr(&cpu_windows);
	unsigned int i = --windows->open;

	WARN_ON_ONCE(PTR_ALIGN_DOWN(window, PAGE_SIZE) != windows->address[i]);
	barrier();
	set_pte(windows->pte[i], __pte(0));
	flush_local(windows->address[i]);
	windows->closed++;
	pagefault_enable();
	put_cpu_ptr(&cpu_windows);
}

/* Address space with its page tables allocated and nothing mapped. */
static void *reserve_addresses(unsigned int count)
{
	struct page **pages = kvmalloc_array(count, sizeof(*pages), GFP_KERNEL);
	struct rio_shootdown shootdown = { .everything = true };
	unsigned int i;
	void *area;

	if (!pages)
		return NULL;
	for (i = 0; i < count; i++)
		pages[i] = ZERO_PAGE(0);
	area = vmap(pages, count, VM_MAP, PAGE_KERNEL_RO);
	kvfree(pages);
	if (!area)
		return NULL;
	for (i = 0; i < count; i++)
		set_pte(small_pte(area + i * PAGE_SIZE), __pte(0));
	rio_shootdown_finish(&shootdown);
	return area;
}

int rio_protect_init(void)
{
	unsigned int cpu, i;

	window_area = reserve_addresses(nr_cpu_ids * WINDOWS_PER_CPU * WINDOW_STRIDE);
	if (!window_area)
		return -ENOMEM;
	for_each_possible_cpu(cpu) {
		struct windows *windows = per_cpu_ptr(&cpu_windows, cpu);

		for (i = 0; i < WINDOWS_PER_CPU; i++) {
			windows->address[i] = window_area +
				(cpu * WINDOWS_PER_CPU + i) * WINDOW_STRIDE * PAGE_SIZE;
			windows->pte[i] = small_pte(windows->address[i]);
		}
	}
	return 0;
}

void rio_protect_exit(void)
{
	WARN_ON(rio_protected_pages());
	vunmap(window_area);
}
