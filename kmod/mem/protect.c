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

#include "kmod/lib/cpu.h"
#include "protect.h"

#define PTE_PROTECTED	_PAGE_SOFTW2
/* Dirty is cleared together with RW, because x86 reads a read-only, dirty PTE as a shadow stack. */
#define PTE_WRITABLE	(_PAGE_RW | _PAGE_DIRTY)

/* An unmapped page after each view catches an overrun. */
#define VIEW_STRIDE	(2 * PAGE_SIZE)
#define WINDOW_SIZE	(RIO_WINDOW_PAGES * VIEW_STRIDE)
/*
 * A view is global, so that INVLPG flushes it whichever PCID is current. A flush
 * IPI can switch a kernel thread to another PCID while its window is open, and
 * an entry left under the old one would send a later window's stores to the
 * wrong page. Page-table isolation loses nothing by this, since no window is
 * open on the way back to user space.
 */
#define VIEW_PROTECTION	__pgprot(pgprot_val(PAGE_KERNEL) | (_PAGE_GLOBAL & __supported_pte_mask))

struct window {
	unsigned int depth;
	unsigned int count;
	unsigned long flushes;
	void *views;
	pte_t *pte[RIO_WINDOW_PAGES];
};

static DEFINE_PER_CPU(struct window, cpu_window);
static void *window_area;
static DEFINE_MUTEX(split_lock);
static atomic_long_t protected_pages;
static atomic_long_t shootdowns;

/* NULL if @address is unmapped or lies in a large page. */
static pte_t *rio_small_pte(const void *address)
{
	unsigned int level;
	pte_t *pte = lookup_address((unsigned long)address, &level);

	return level == PG_LEVEL_4K ? pte : NULL;
}

static void rio_flush_local_tlb(const void *address)
{
	asm volatile("invlpg (%0)" : : "r" (address) : "memory");
}

/*
 * A module cannot ask for a large page of the direct map to be split. But
 * changing one page's memory type splits it, and changing the type back does
 * not join it again. Newer kernels do join pages, but only around one that they
 * have just made executable, and only if all 512 are alike. None of Rio's is.
 */
static pte_t *rio_split_large_page(struct page *page)
{
	unsigned int nofs = memalloc_nofs_save();

	mutex_lock(&split_lock);
	if (!rio_small_pte(page_address(page)) && !set_pages_array_wc(&page, 1))
		WARN_ON_ONCE(set_pages_array_wb(&page, 1));
	mutex_unlock(&split_lock);
	memalloc_nofs_restore(nofs);
	return rio_small_pte(page_address(page));
}

int rio_protect(struct page *page, struct rio_shootdown *shootdown)
{
	void *address = page_address(page);
	pte_t *pte = rio_small_pte(address) ?: rio_split_large_page(page);
	pte_t old;

	if (!pte)
		return -ENOMEM;
	old = ptep_get(pte);
	if (pte_flags(old) & PTE_PROTECTED)
		return 0;
	set_pte(pte, pte_set_flags(pte_clear_flags(old, PTE_WRITABLE), PTE_PROTECTED));
	atomic_long_inc(&protected_pages);

	/*
	 * Unless a page is global, INVLPG flushes it only from the current
	 * address space, and the other address spaces' entries would stay
	 * writable.
	 */
	if (shootdown->count == RIO_SHOOTDOWN_PAGES || !(pte_flags(old) & _PAGE_GLOBAL))
		shootdown->everything = true;
	else
		shootdown->address[shootdown->count++] = address;
	return 0;
}

static void rio_shoot_down_this_cpu(void *data)
{
	const struct rio_shootdown *shootdown = data;
	unsigned int i;

	if (shootdown->everything) {
		rio_flush_whole_tlb();
		return;
	}
	for (i = 0; i < shootdown->count; i++)
		rio_flush_local_tlb(shootdown->address[i]);
}

void rio_shootdown_finish(struct rio_shootdown *shootdown)
{
	if (!shootdown->count && !shootdown->everything)
		return;
	on_each_cpu(rio_shoot_down_this_cpu, shootdown, true);
	atomic_long_inc(&shootdowns);
	shootdown->count = 0;
	shootdown->everything = false;
}

/*
 * This needs no shootdown. A CPU whose TLB still has the read-only entry
 * faults, and the kernel sees that the page table allows the store and lets it
 * try again.
 */
void rio_unprotect(struct page *page)
{
	pte_t *pte = rio_small_pte(page_address(page));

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
	pte = rio_small_pte((void *)address);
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

unsigned long rio_window_flushes(void)
{
	unsigned long total = 0;
	unsigned int cpu;

	for_each_possible_cpu(cpu)
		total += READ_ONCE(per_cpu(cpu_window.flushes, cpu));
	return total;
}

void rio_window_open(void)
{
	get_cpu_ptr(&cpu_window)->depth++;
	pagefault_disable();
}

void *rio_writable(const void *address)
{
	struct window *window = this_cpu_ptr(&cpu_window);
	unsigned long pfn = PHYS_PFN(__pa(address));
	unsigned int i;

	for (i = 0; i < window->count; i++)
		if (pte_pfn(ptep_get(window->pte[i])) == pfn)
			goto mapped;
	if (!rio_is_protected((unsigned long)address) ||
	    WARN_ON_ONCE(!window->depth || i == RIO_WINDOW_PAGES))
		return (void *)address;
	set_pte(window->pte[window->count++], pfn_pte(pfn, VIEW_PROTECTION));
	barrier();
mapped:
	return window->views + i * VIEW_STRIDE + offset_in_page(address);
}

void rio_window_close(void)
{
	struct window *window = this_cpu_ptr(&cpu_window);
	unsigned int i;

	barrier();
	if (!--window->depth) {
		for (i = 0; i < window->count; i++)
			set_pte(window->pte[i], __pte(0));
		WRITE_ONCE(window->flushes, window->flushes + window->count);
		while (window->count)
			rio_flush_local_tlb(window->views + --window->count * VIEW_STRIDE);
	}
	pagefault_enable();
	put_cpu_ptr(&cpu_window);
}

/* Address space with its page tables allocated and nothing mapped. */
static void *rio_window_alloc_addresses(unsigned int count)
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
		set_pte(rio_small_pte(area + i * PAGE_SIZE), __pte(0));
	rio_shootdown_finish(&shootdown);
	return area;
}

int rio_protect_init(void)
{
	unsigned int cpu, i;

	window_area = rio_window_alloc_addresses(nr_cpu_ids * WINDOW_SIZE / PAGE_SIZE);
	if (!window_area)
		return -ENOMEM;
	for_each_possible_cpu(cpu) {
		struct window *window = per_cpu_ptr(&cpu_window, cpu);

		window->views = window_area + cpu * WINDOW_SIZE;
		for (i = 0; i < RIO_WINDOW_PAGES; i++)
			window->pte[i] = rio_small_pte(window->views + i * VIEW_STRIDE);
	}
	return 0;
}

void rio_protect_exit(void)
{
	WARN_ON(rio_protected_pages());
	vunmap(window_area);
}
