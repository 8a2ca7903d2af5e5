/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The instructions at which faults may be aimed. User space names ranges of code,
 * and each function in them is decoded from its start, so that every site begins
 * on a real instruction boundary.
 */
#ifndef INJECT_TARGETS_H
#define INJECT_TARGETS_H

#include "fault.h"

struct site {
	u8 *address;
	u16 faults;		/* bit N is set if fault N can be applied here */
	u8 length;
};

/* In the order of their addresses. */
extern struct site *sites;
extern unsigned int nr_sites;

void inject_forget_targets(void);
int inject_add_targets(unsigned long start, unsigned long length);
bool inject_is_target(unsigned long address);
unsigned int inject_count_sites(enum fault fault);

static inline bool site_suits(const struct site *site, enum fault fault)
{
	return site->faults >> fault & 1;
}

#endif
