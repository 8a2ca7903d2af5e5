/* SPDX-License-Identifier: GPL-2.0 */
/* What each instruction fault does to an instruction. None changes its length, but FAULT_TEXT. */
#ifndef INJECT_MUTATE_H
#define INJECT_MUTATE_H

#include "decode.h"

struct function {
	const __u8 *code;
	unsigned long size;
};

/* A bit for each instruction fault that suits the instruction at @offset. */
unsigned int suitable_faults(const struct function *function, unsigned long offset);

/* Changes insn->bytes, or returns false if the fault has nothing to change there. */
bool mutate(struct instruction *insn, enum fault fault, __u64 random);

#endif
