// SPDX-License-Identifier: GPL-2.0
#include <linux/bsearch.h>
#include <linux/kallsyms.h>
#include <linux/mm.h>
#include <linux/module.h>
#include <linux/slab.h>

#include "mutate.h"
#include "routines.h"
#include "targets.h"

struct site *sites;
unsigned int nr_sites;
static unsigned int capacity;

/* Ranges come in ascending order, so decoding goes on from where the last one ended. */
static struct function function;
static unsigned long next_offset, last_end;

void inject_forget_targets(void)
{
	nr_sites = 0;
	last_end = 0;
	function = (struct function){};
}

static bool inject_is_executable(unsigned long address)
{
	unsigned int level;
	pte_t *entry = address >= __START_KERNEL_map ? lookup_address(address, &level) : NULL;

	return entry && (pte_flags(*entry) & (_PAGE_PRESENT | _PAGE_NX)) == _PAGE_PRESENT;
}

/*
 * Makes the function that holds @address the one being decoded. Modules cannot
 * look symbols up, so its start and size are parsed from sprint_symbol()'s text.
 */
static int inject_enter_function(unsigned long address)
{
	char symbol[KSYM_SYMBOL_LEN];
	unsigned long offset, size;
	const char *numbers;

	sprint_symbol(symbol, address);
	numbers = strchr(symbol, '+');
	if (!numbers || sscanf(numbers, "+%lx/%lx", &offset, &size) != 2 || offset >= size ||
	    !inject_is_executable(address)) {
		pr_err("rio_inject: target %#lx is not in a function; see /proc/kallsyms\n", address);
		return -EFAULT;
	}
	function = (struct function){ (const u8 *)address - offset, size };
	next_offset = 0;
	return 0;
}

static int inject_grow_sites(void)
{
	unsigned int wanted = max(2 * capacity, 1024U);
	struct site *larger;

	if (nr_sites < capacity)
		return 0;
	larger = kvmalloc_array(wanted, sizeof(*sites), GFP_KERNEL | __GFP_NOWARN);
	if (!larger)
		return -ENOMEM;
	memcpy(larger, sites, nr_sites * sizeof(*sites));
	kvfree(sites);
	sites = larger;
	capacity = wanted;
	return 0;
}

static int inject_add_site(const struct instruction *insn)
{
	u8 *address = (u8 *)function.code + next_offset;
	const struct routine *callee = inject_find_callee(insn, address);
	int error = inject_grow_sites();

	if (error)
		return error;
	sites[nr_sites++] = (struct site){
		.address = address,
		.length = insn->length,
		.faults = inject_suitable_faults(&function, next_offset) | BIT(FAULT_HEAP) |
			  BIT(FAULT_STACK) | (callee ? BIT(callee->fault) : 0),
	};
	return 0;
}

/* What follows an instruction that cannot be decoded has no known boundaries, and is left out. */
static int inject_scan_function(unsigned long start, unsigned long end)
{
	unsigned long base = (unsigned long)function.code;
	struct instruction insn;
	int error = 0;

	if (within_module(base, THIS_MODULE))
		return 0;
	while (!error && base + next_offset < end &&
	       inject_decode(&insn, function.code + next_offset, function.size - next_offset)) {
		if (base + next_offset >= start)
			error = inject_add_site(&insn);
		next_offset += insn.length;
	}
	return error;
}

static unsigned long inject_function_end(void)
{
	return (unsigned long)function.code + function.size;
}

int inject_add_targets(unsigned long start, unsigned long length)
{
	unsigned long end = start + length;
	int error = 0;

	if (start < last_end || end <= start) {
		pr_err("rio_inject: targets must ascend, and neither overlap nor be empty\n");
		return -EINVAL;
	}
	last_end = end;
	for (; !error && start < end; start = inject_function_end()) {
		if (start >= inject_function_end())
			error = inject_enter_function(start);
		if (!error)
			error = inject_scan_function(start, end);
		cond_resched();
	}
	return error;
}

static int inject_compare_to_site(const void *address, const void *element)
{
	const struct site *site = element;

	return (address > (void *)site->address) - (address < (void *)site->address);
}

bool inject_is_target(unsigned long address)
{
	return __inline_bsearch((void *)address, sites, nr_sites, sizeof(*sites),
				inject_compare_to_site);
}

unsigned int inject_count_sites(enum fault fault)
{
	unsigned int count = 0;

	for (const struct site *site = sites; site < sites + nr_sites; site++)
		count += site_suits(site, fault);
	return count;
}
