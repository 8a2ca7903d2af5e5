// SPDX-License-Identifier: GPL-2.0
/* Instructions are found by decoding each function from its start, so boundaries are real. */
#include <linux/bsearch.h>
#include <linux/kallsyms.h>
#include <linux/mm.h>
#include <linux/module.h>
#include <linux/slab.h>

#include "inject.h"
#include "mutate.h"

struct site *sites;
unsigned int nr_sites;
static unsigned int capacity;

/* Ranges come in ascending order, so decoding goes on from where the last one ended. */
static struct function function;
static unsigned long next_offset, last_end;

void forget_targets(void)
{
	nr_sites = 0;
	last_end = 0;
	function = (struct function){};
}

static bool is_executable(unsigned long address)
{
	unsigned int level;
	pte_t *entry = address >= __START_KERNEL_map ? lookup_address(address, &level) : NULL;

	return entry && (pte_flags(*entry) & (_PAGE_PRESENT | _PAGE_NX)) == _PAGE_PRESENT;
}

/* Modules can reach the symbol table only by having a symbol printed. */
static int enter_function(unsigned long address)
{
	char symbol[KSYM_SYMBOL_LEN];
	unsigned long offset, size;
	const char *numbers;

	sprint_symbol(symbol, address);
	numbers = strchr(symbol, '+');
	if (!numbers || sscanf(numbers, "+%lx/%lx", &offset, &size) != 2 || offset >= size ||
	    !is_executable(address)) {
		pr_err("rio_inject: target %#lx is not in a function; see /proc/kallsyms\n", address);
		return -EFAULT;
	}
	function = (struct function){ (const u8 *)address - offset, size };
	next_offset = 0;
	return 0;
}

static int make_room(void)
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

static int add_site(const struct instruction *insn)
{
	u8 *address = (u8 *)function.code + next_offset;
	int error = make_room();

	if (error)
		return error;
	sites[nr_sites++] = (struct site){
		.address = address,
		.length = insn->length,
		.faults = suitable_faults(&function, next_offset) | BIT(FAULT_HEAP) |
			  BIT(FAULT_STACK) | suitable_call_faults(insn, address),
	};
	return 0;
}

/* What follows an instruction that cannot be decoded has no known boundaries, and is left out. */
static int scan_function(unsigned long start, unsigned long end)
{
	unsigned long base = (unsigned long)function.code;
	struct instruction insn;
	int error = 0;

	if (within_module(base, THIS_MODULE))
		return 0;
	while (!error && base + next_offset < end &&
	       decode(&insn, function.code + next_offset, function.size - next_offset)) {
		if (base + next_offset >= start)
			error = add_site(&insn);
		next_offset += insn.length;
	}
	return error;
}

static unsigned long function_end(void)
{
	return (unsigned long)function.code + function.size;
}

int add_targets(unsigned long start, unsigned long length)
{
	unsigned long end = start + length;
	int error = 0;

	if (start < last_end || end <= start) {
		pr_err("rio_inject: targets must ascend, and neither overlap nor be empty\n");
		return -EINVAL;
	}
	last_end = end;
	for (; !error && start < end; start = function_end()) {
		if (start >= function_end())
			error = enter_function(start);
		error = error ?: scan_function(start, end);
		cond_resched();
	}
	return error;
}

static int compare_to_site(const void *address, const void *element)
{
	const struct site *site = element;

	return (address > (void *)site->address) - (address < (void *)site->address);
}

bool is_target(unsigned long address)
{
	return __inline_bsearch((void *)address, sites, nr_sites, sizeof(*sites), compare_to_site);
}

unsigned int count_sites(enum fault fault)
{
	unsigned int count = 0;

	for (const struct site *site = sites; site < sites + nr_sites; site++)
		count += site_suits(site, fault);
	return count;
}
