// SPDX-License-Identifier: GPL-2.0
/*
 * Routines that go wrong now and then. Several of them can be neither traced nor
 * probed, so the targets' calls to them are pointed at a detour instead.
 */
#include <linux/hrtimer.h>
#include <linux/kallsyms.h>
#include <linux/sizes.h>
#include <linux/slab.h>
#include <asm/text-patching.h>

#include "detour.h"
#include "inject.h"

#define MIN_CALLS	1000
#define MAX_CALLS	4000
#define MAX_DELAY_MS	64
#define NR_EARLY_FREES	64

struct routine {
	const char *name;
	enum fault fault;
	unsigned int argument;	/* the length, the lock or the block */
	void *address;		/* once a call to it has been seen */
};

struct early_free {
	struct hrtimer timer;
	void *block;
};

/* Under their names in 6.1 and in 6.12. */
static struct routine routines[] = {
	{ "__kmalloc",				FAULT_ALLOCATION },
	{ "__kmalloc_noprof",			FAULT_ALLOCATION },
	{ "kmalloc_trace",			FAULT_ALLOCATION },
	{ "__kmalloc_cache_noprof",		FAULT_ALLOCATION },
	{ "kmem_cache_alloc",			FAULT_ALLOCATION },
	{ "kmem_cache_alloc_noprof",		FAULT_ALLOCATION },
	{ "kmem_cache_alloc_lru",		FAULT_ALLOCATION },
	{ "kmem_cache_alloc_lru_noprof",	FAULT_ALLOCATION },
	{ "memcpy",				FAULT_COPY_OVERRUN, 2 },
	{ "__memcpy",				FAULT_COPY_OVERRUN, 2 },
	{ "memmove",				FAULT_COPY_OVERRUN, 2 },
	{ "__memmove",				FAULT_COPY_OVERRUN, 2 },
	{ "copy_user_enhanced_fast_string",	FAULT_COPY_OVERRUN, 2 },
	{ "copy_user_generic_string",		FAULT_COPY_OVERRUN, 2 },
	{ "copy_user_generic_unrolled",		FAULT_COPY_OVERRUN, 2 },
	{ "rep_movs_alternative",		FAULT_COPY_OVERRUN, 3 },
	{ "_raw_spin_lock",			FAULT_SYNCHRONIZATION },
	{ "_raw_spin_unlock",			FAULT_SYNCHRONIZATION },
	{ "mutex_lock",				FAULT_SYNCHRONIZATION },
	{ "mutex_unlock",			FAULT_SYNCHRONIZATION },
	{ "down_read",				FAULT_SYNCHRONIZATION },
	{ "up_read",				FAULT_SYNCHRONIZATION },
	{ "down_write",				FAULT_SYNCHRONIZATION },
	{ "up_write",				FAULT_SYNCHRONIZATION },
	{ "kfree",				FAULT_LEAK },
	{ "kmem_cache_free",			FAULT_LEAK, 1 },
};
static_assert(ARRAY_SIZE(routines) <= NR_DETOURS);

static struct early_free early_frees[NR_EARLY_FREES];
static atomic_t calls_left;
static u64 state;

/* The routine that an instruction calls or jumps to, if it is one of ours. */
static struct routine *callee_of(const struct instruction *insn, const u8 *address)
{
	char name[KSYM_SYMBOL_LEN];
	const u8 *callee;
	s32 distance;

	if ((insn->opcode != CALL_INSN_OPCODE && insn->opcode != JMP32_INSN_OPCODE) ||
	    insn->length != CALL_INSN_SIZE)
		return NULL;
	memcpy(&distance, &insn->bytes[1], sizeof(distance));
	callee = address + insn->length + distance;
	sprint_symbol(name, (unsigned long)callee);

	for (struct routine *routine = routines; routine < routines + ARRAY_SIZE(routines);
	     routine++) {
		size_t length = str_has_prefix(name, routine->name);

		if (length && str_has_prefix(name + length, "+0x0/")) {
			routine->address = (void *)callee;
			return routine;
		}
	}
	return NULL;
}

unsigned int suitable_call_faults(const struct instruction *insn, const u8 *address)
{
	const struct routine *routine = callee_of(insn, address);

	return routine ? BIT(routine->fault) : 0;
}

static void *return_argument(void *argument)
{
	return argument;
}

static enum hrtimer_restart free_early(struct hrtimer *timer)
{
	kfree(xchg(&container_of(timer, struct early_free, timer)->block, NULL));
	return HRTIMER_NORESTART;
}

static void *allocate_and_doom(const struct routine *routine, struct call_frame *frame)
{
	void *(*allocate)(unsigned long a, unsigned long b, unsigned long c) = routine->address;
	unsigned int delay = draw_between(&state, 0, MAX_DELAY_MS);
	void *block = allocate(frame->arguments[0], frame->arguments[1], frame->arguments[2]);

	for (unsigned int i = 0; i < NR_EARLY_FREES && !ZERO_OR_NULL_PTR(block); i++) {
		if (cmpxchg(&early_frees[i].block, NULL, block))
			continue;
		log_fault(routine->fault, frame->return_address, "%s %lx -> freed in %u ms",
			  routine->name, (unsigned long)block, delay);
		hrtimer_start(&early_frees[i].timer, ms_to_ktime(delay), HRTIMER_MODE_REL_SOFT);
		break;
	}
	frame->arguments[0] = (unsigned long)block;
	return return_argument;
}

static unsigned int draw_overrun(void)
{
	unsigned int percentile = draw_between(&state, 1, 100);

	if (percentile <= 50)
		return 1;
	if (percentile <= 94)
		return draw_between(&state, 2, SZ_1K);
	return draw_between(&state, SZ_2K, SZ_4K);
}

static void *overrun(const struct routine *routine, struct call_frame *frame)
{
	unsigned long *length = &frame->arguments[routine->argument];
	unsigned long longer = *length + draw_overrun();

	log_fault(routine->fault, frame->return_address, "%s %lx %lu -> %lu bytes", routine->name,
		  frame->arguments[0], *length, longer);
	*length = longer;
	return routine->address;
}

static void *skip(const struct routine *routine, struct call_frame *frame)
{
	log_fault(routine->fault, frame->return_address, "%s %lx -> skipped", routine->name,
		  frame->arguments[routine->argument]);
	return return_argument;
}

static void start_countdown(void)
{
	atomic_set(&calls_left, draw_between(&state, MIN_CALLS, MAX_CALLS));
}

void *on_detour(unsigned int number, struct call_frame *frame)
{
	const struct routine *routine = &routines[number];

	if (!atomic_dec_and_test(&calls_left))
		return routine->address;
	start_countdown();
	switch (routine->fault) {
	case FAULT_ALLOCATION:
		return allocate_and_doom(routine, frame);
	case FAULT_COPY_OVERRUN:
		return overrun(routine, frame);
	default:
		return skip(routine, frame);
	}
}

/* False for a call that an earlier injection has changed. */
static bool plan_detour(struct patch *patch, const struct site *site)
{
	const struct routine *routine = NULL;
	struct instruction insn;
	s32 distance;

	if (decode(&insn, site->address, site->length))
		routine = callee_of(&insn, site->address);
	if (!routine)
		return false;
	distance = detours[routine - routines] - (site->address + site->length);
	*patch = (struct patch){ .address = site->address + 1, .length = sizeof(distance) };
	memcpy(patch->bytes, &distance, sizeof(distance));
	return true;
}

int inject_call_faults(enum fault fault, u64 seed)
{
	struct patch *patches = kvmalloc_array(count_sites(fault), sizeof(*patches), GFP_KERNEL);
	unsigned int count = 0;
	int error;

	if (!patches)
		return -ENOMEM;
	for (const struct site *site = sites; site < sites + nr_sites; site++)
		if (site_suits(site, fault))
			count += plan_detour(&patches[count], site);
	state = seed;
	start_countdown();
	error = apply_patches(patches, count);
	kvfree(patches);
	return error;
}

void calls_init(void)
{
	for (unsigned int i = 0; i < NR_EARLY_FREES; i++) {
		hrtimer_init(&early_frees[i].timer, CLOCK_MONOTONIC, HRTIMER_MODE_REL_SOFT);
		early_frees[i].timer.function = free_early;
	}
}
