/* SPDX-License-Identifier: GPL-2.0 */
/* The kernel routines that can be made to go wrong, and how to recognise a call to one. */
#ifndef INJECT_ROUTINES_H
#define INJECT_ROUTINES_H

#include "decode.h"

struct routine {
	const char *name;
	enum fault fault;
	unsigned int argument;	/* which argument is the length, the lock or the block */
	void *address;		/* known once a call to the routine has been decoded */
};

/* A routine's index here is also the number of its detour. */
extern struct routine routines[];

/* Returns the routine that @insn, which lies at @address, calls or jumps to, or else NULL. */
struct routine *inject_find_callee(const struct instruction *insn, const u8 *address);

#endif
