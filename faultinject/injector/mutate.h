/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What each instruction fault does to an instruction. The changed bytes still
 * decode to the same length, except after FAULT_TEXT, which may flip any bit.
 */
#ifndef INJECT_MUTATE_H
#define INJECT_MUTATE_H

#include "decode.h"

struct function {
	const __u8 *code;
	unsigned long size;
};

/* Returns a mask with bit N set if fault N can be applied to the instruction at @offset. */
unsigned int inject_suitable_faults(const struct function *function, unsigned long offset);

/* Changes insn->bytes, or returns false if the fault has nothing to change there. */
bool inject_mutate(struct instruction *insn, enum fault fault, __u64 random);

#endif
