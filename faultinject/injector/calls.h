/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The faults that make a kernel routine go wrong now and then. Several of those
 * routines can be neither traced nor probed, so the routines are left as they
 * are, and the targets' calls to them are pointed at a detour.
 */
#ifndef INJECT_CALLS_H
#define INJECT_CALLS_H

#include "fault.h"

void inject_calls_init(void);
int inject_call_faults(enum fault fault, u64 seed);

#endif
