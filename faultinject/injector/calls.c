// SPDX-License-Identifier: GPL-2.0
#include <linux/hrtimer.h>
#include <linux/sizes.h>
#include <linux/slab.h>

#include "kmod/lib/compat.h"
#include "calls.h"
#include "detour.h"
#include "log.h"
#include "routines.h"
#include "targets.h"
#include "text.h"

#define MIN_CALLS	1000
#define MAX_CALLS	4000
#define MAX_DELAY_MS	64
#define NR_EARLY_FREES	64

struct early_free {
	struct hrtimer timer;
	void *block;
};

static struct early_free early_frees[NR_EARLY_FREES];
static atomic_t calls_left;
static u64 state;

/* A detour goes on to this in place of a routine that is skipped, or that it has called itself. */
static void *inject_return_argument(void *argument)
{
	return argument;
}

static enum hrtimer_restart inject_free_block_early(struct hrtimer *timer)
{
	kfree(xchg(&container_of(timer, struct early_free, timer)->block, NULL));
	return HRTIMER_NORESTART;
}

static void *inject_alloc_and_free_early(const struct routine *routine, struct call_frame *frame)
{
	void *(*allocate)(unsigned long a, unsigned long b, unsigned long c) = routine->address;
	unsigned int delay = draw_between(&state, 0, MAX_DELAY_MS);
	void *block = allocate(frame->arguments[0], frame->arguments[1], frame->arguments[2]);

	for (unsigned int i = 0; i < NR_EARLY_FREES && !ZERO_OR_NULL_PTR(block); i++) {
		if (cmpxchg(&early_frees[i].block, NULL, block))
			continue;
		inject_log_fault(routine->fault, frame->return_address,
				 "%s %lx -> freed in %u ms", routine->name,
				 (unsigned long)block, delay);
		hrtimer_start(&early_frees[i].timer, ms_to_ktime(delay), HRTIMER_MODE_REL_SOFT);
		break;
	}
	frame->arguments[0] = (unsigned long)block;
	return inject_return_argument;
}

static unsigned int inject_draw_overrun(void)
{
	unsigned int percentile = draw_between(&state, 1, 100);

	if (percentile <= 50)
		return 1;
	if (percentile <= 94)
		return draw_between(&state, 2, SZ_1K);
	return draw_between(&state, SZ_2K, SZ_4K);
}

static void *inject_overrun_copy(const struct routine *routine, struct call_frame *frame)
{
	unsigned long *length = &frame->arguments[routine->argument];
	unsigned long longer = *length + inject_draw_overrun();

	inject_log_fault(routine->fault, frame->return_address, "%s %lx %lu -> %lu bytes",
			 routine->name, frame->arguments[0], *length, longer);
	*length = longer;
	return routine->address;
}

static void *inject_skip_call(const struct routine *routine, struct call_frame *frame)
{
	inject_log_fault(routine->fault, frame->return_address, "%s %lx -> skipped", routine->name,
			 frame->arguments[routine->argument]);
	return inject_return_argument;
}

static void inject_start_countdown(void)
{
	atomic_set(&calls_left, draw_between(&state, MIN_CALLS, MAX_CALLS));
}

void *inject_handle_detour(unsigned int number, struct call_frame *frame)
{
	const struct routine *routine = &routines[number];

	if (!atomic_dec_and_test(&calls_left))
		return routine->address;
	inject_start_countdown();
	switch (routine->fault) {
	case FAULT_ALLOCATION:
		return inject_alloc_and_free_early(routine, frame);
	case FAULT_COPY_OVERRUN:
		return inject_overrun_copy(routine, frame);
	default:
		return inject_skip_call(routine, frame);
	}
}

/* Fills in @patch, or returns false if an earlier injection has already changed this call. */
static bool inject_plan_detour(struct patch *patch, const struct site *site)
{
	const struct routine *routine = NULL;
	struct instruction insn;
	s32 distance;

	if (inject_decode(&insn, site->address, site->length))
		routine = inject_find_callee(&insn, site->address);
	if (!routine)
		return false;
	distance = detours[routine - routines] - (site->address + site->length);
	*patch = (struct patch){ .address = site->address + 1, .length = sizeof(distance) };
	memcpy(patch->bytes, &distance, sizeof(distance));
	return true;
}

int inject_call_faults(enum fault fault, u64 seed)
{
	struct patch *patches;
	unsigned int count = 0;
	int error;

	patches = kvmalloc_array(inject_count_sites(fault), sizeof(*patches), GFP_KERNEL);
	if (!patches)
		return -ENOMEM;
	for (const struct site *site = sites; site < sites + nr_sites; site++)
		if (site_suits(site, fault))
			count += inject_plan_detour(&patches[count], site);
	state = seed;
	inject_start_countdown();
	error = inject_apply_patches(patches, count);
	kvfree(patches);
	return error;
}

void inject_calls_init(void)
{
	for (unsigned int i = 0; i < NR_EARLY_FREES; i++) {
		hrtimer_setup(&early_frees[i].timer, inject_free_block_early, CLOCK_MONOTONIC,
			      HRTIMER_MODE_REL_SOFT);
	}
}
