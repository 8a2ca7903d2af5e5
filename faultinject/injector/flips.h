/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Bit flips in the heap and the stack. Most of either is never read again, so a
 * flip at a random place would rarely matter. Instead a timer interrupts the
 * targets, and flips a bit in the memory that they are working on.
 */
#ifndef INJECT_FLIPS_H
#define INJECT_FLIPS_H

#include "fault.h"

void inject_flips_init(void);
void inject_start_flips(enum fault fault, u64 seed);
void inject_stop_flips(void);

#endif
