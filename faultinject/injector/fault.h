/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The fault model of Ng's thesis, section 3.2. This header, decode.c and
 * mutate.c need nothing of the kernel, and are also built into a host test.
 */
#ifndef INJECT_FAULT_H
#define INJECT_FAULT_H

#include <linux/types.h>
#ifndef __KERNEL__
#include <stdbool.h>
#endif

enum fault {
	/* These change instructions. */
	FAULT_TEXT,
	FAULT_DESTINATION,
	FAULT_SOURCE,
	FAULT_DELETE_BRANCH,
	FAULT_DELETE_INSTRUCTION,
	FAULT_INITIALIZATION,
	FAULT_POINTER,
	FAULT_OFF_BY_ONE,
	FAULT_INTERFACE,
	/* These flip bits in data. */
	FAULT_HEAP,
	FAULT_STACK,
	/* These make a routine go wrong now and then. */
	FAULT_ALLOCATION,
	FAULT_COPY_OVERRUN,
	FAULT_SYNCHRONIZATION,
	FAULT_LEAK,
	NR_FAULTS
};

#define NR_INSTRUCTION_FAULTS	FAULT_HEAP
#define FAULTS_PER_RUN		10

static inline const char *fault_name(enum fault fault)
{
	static const char *const names[NR_FAULTS] = {
		[FAULT_TEXT] = "text",
		[FAULT_DESTINATION] = "destination",
		[FAULT_SOURCE] = "source",
		[FAULT_DELETE_BRANCH] = "delete-branch",
		[FAULT_DELETE_INSTRUCTION] = "delete-instruction",
		[FAULT_INITIALIZATION] = "initialization",
		[FAULT_POINTER] = "pointer",
		[FAULT_OFF_BY_ONE] = "off-by-one",
		[FAULT_INTERFACE] = "interface",
		[FAULT_HEAP] = "heap",
		[FAULT_STACK] = "stack",
		[FAULT_ALLOCATION] = "allocation",
		[FAULT_COPY_OVERRUN] = "copy-overrun",
		[FAULT_SYNCHRONIZATION] = "synchronization",
		[FAULT_LEAK] = "leak",
	};

	return names[fault];
}

/* SplitMix64. Unlike the kernel's generators, it gives a seed one meaning on every version. */
static inline __u64 draw(__u64 *state)
{
	__u64 bits = *state += 0x9e3779b97f4a7c15ULL;

	bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9ULL;
	bits = (bits ^ bits >> 27) * 0x94d049bb133111ebULL;
	return bits ^ bits >> 31;
}

static inline unsigned int draw_between(__u64 *state, unsigned int least, unsigned int most)
{
	return least + draw(state) % (most - least + 1);
}

#endif
