/* SPDX-License-Identifier: GPL-2.0 */
/* How the parts of rio_inject.ko call one another. docs/reliability.md has its interface. */
#ifndef INJECT_INJECT_H
#define INJECT_INJECT_H

#include <linux/compiler.h>

#include "decode.h"

struct dentry;

/* targets.c: the instructions at which faults may be aimed, in the order of their addresses. */
struct site {
	u8 *address;
	u16 faults;		/* a bit for each that suits it */
	u8 length;
};

extern struct site *sites;
extern unsigned int nr_sites;

void forget_targets(void);
int add_targets(unsigned long start, unsigned long length);
bool is_target(unsigned long address);
unsigned int count_sites(enum fault fault);

static inline bool site_suits(const struct site *site, enum fault fault)
{
	return site->faults >> fault & 1;
}

/* text.c */
struct patch {
	u8 *address;
	u8 *alias;
	u8 length;
	u8 bytes[MAX_INSTRUCTION];
};

int apply_patches(struct patch *patches, unsigned int count);
int inject_instruction_faults(enum fault fault, u64 seed);

/* flips.c */
void flips_init(void);
void start_flips(enum fault fault, u64 seed);
void stop_flips(void);

/* calls.c */
void calls_init(void);
unsigned int suitable_call_faults(const struct instruction *insn, const u8 *address);
int inject_call_faults(enum fault fault, u64 seed);

/* log.c: a line for each fault. It may be written in any context, and takes no lock. */
void log_init(struct dentry *directory);
void log_clear(void);
void __printf(3, 4) log_fault(enum fault fault, const void *code, const char *format, ...);

#endif
