/* SPDX-License-Identifier: GPL-2.0 */
/* Patching the running kernel's code, and the faults that change its instructions. */
#ifndef INJECT_TEXT_H
#define INJECT_TEXT_H

#include "decode.h"

struct patch {
	u8 *address;
	u8 *alias;		/* a writable mapping of @address, while the patch is applied */
	u8 length;
	u8 bytes[MAX_INSTRUCTION];
};

/* Applies all of the patches at one moment, or none of them on an error. */
int inject_apply_patches(struct patch *patches, unsigned int count);
int inject_instruction_faults(enum fault fault, u64 seed);

#endif
