// SPDX-License-Identifier: GPL-2.0
#include <linux/kallsyms.h>
#include <linux/string.h>
#include <asm/text-patching.h>

#include "detour.h"
#include "routines.h"

/* A routine that Linux 6.1 and 6.12 name differently is listed under both names. */
struct routine routines[] = {
	{ "__kmalloc",				FAULT_ALLOCATION },
	{ "__kmalloc_noprof",			FAULT_ALLOCATION },
	{ "kmalloc_trace",			FAULT_ALLOCATION },
	{ "__kmalloc_cache_noprof",		FAULT_ALLOCATION },
	{ "kmem_cache_alloc",			FAULT_ALLOCATION },
	{ "kmem_cache_alloc_noprof",		FAULT_ALLOCATION },
	{ "kmem_cache_alloc_lru",		FAULT_ALLOCATION },
	{ "kmem_cache_alloc_lru_noprof",	FAULT_ALLOCATION },
	{ "memcpy",				FAULT_COPY_OVERRUN, 2 },
	{ "__memcpy",				FAULT_COPY_OVERRUN, 2 },
	{ "memmove",				FAULT_COPY_OVERRUN, 2 },
	{ "__memmove",				FAULT_COPY_OVERRUN, 2 },
	{ "copy_user_enhanced_fast_string",	FAULT_COPY_OVERRUN, 2 },
	{ "copy_user_generic_string",		FAULT_COPY_OVERRUN, 2 },
	{ "copy_user_generic_unrolled",		FAULT_COPY_OVERRUN, 2 },
	{ "rep_movs_alternative",		FAULT_COPY_OVERRUN, 3 },
	{ "_raw_spin_lock",			FAULT_SYNCHRONIZATION },
	{ "_raw_spin_unlock",			FAULT_SYNCHRONIZATION },
	{ "mutex_lock",				FAULT_SYNCHRONIZATION },
	{ "mutex_unlock",			FAULT_SYNCHRONIZATION },
	{ "down_read",				FAULT_SYNCHRONIZATION },
	{ "up_read",				FAULT_SYNCHRONIZATION },
	{ "down_write",				FAULT_SYNCHRONIZATION },
	{ "up_write",				FAULT_SYNCHRONIZATION },
	{ "kfree",				FAULT_LEAK },
	{ "kmem_cache_free",			FAULT_LEAK, 1 },
};
static_assert(ARRAY_SIZE(routines) <= NR_DETOURS);

struct routine *inject_find_callee(const struct instruction *insn, const u8 *address)
{
	char name[KSYM_SYMBOL_LEN];
	const u8 *callee;
	s32 distance;

	if ((insn->opcode != CALL_INSN_OPCODE && insn->opcode != JMP32_INSN_OPCODE) ||
	    insn->length != CALL_INSN_SIZE)
		return NULL;
	memcpy(&distance, &insn->bytes[1], sizeof(distance));
	callee = address + insn->length + distance;
	sprint_symbol(name, (unsigned long)callee);

	for (struct routine *routine = routines; routine < routines + ARRAY_SIZE(routines);
	     routine++) {
		size_t length = str_has_prefix(name, routine->name);

		if (length && str_has_prefix(name + length, "+0x0/")) {
			routine->address = (void *)callee;
			return routine;
		}
	}
	return NULL;
}
