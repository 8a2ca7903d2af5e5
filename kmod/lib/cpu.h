/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Instructions for which the kernel's own helpers will not do: those are named
 * differently from one kernel to the next, or are exported only to KVM.
 */
#ifndef RIO_LIB_CPU_H
#define RIO_LIB_CPU_H

#include <linux/kernel.h>
#include <asm/processor.h>

static __always_inline void rio_write_msr(u32 msr, u64 value)
{
	asm volatile("wrmsr"
		     : : "c"(msr), "a"(lower_32_bits(value)), "d"(upper_32_bits(value)) : "memory");
}

/* Any change of CR4.PGE empties this CPU's TLB, for every PCID. Interrupts must be off. */
static __always_inline void rio_flush_whole_tlb(void)
{
	unsigned long cr4 = native_read_cr4();

	asm volatile("mov %0, %%cr4; mov %1, %%cr4"
		     : : "r"(cr4 ^ X86_CR4_PGE), "r"(cr4) : "memory");
}

#endif
