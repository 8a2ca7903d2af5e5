/* SPDX-License-Identifier: GPL-2.0 */
/* The local APIC without the kernel's driver, whose text a crash may have damaged. */
#ifndef RIO_CRASH_LAPIC_H
#define RIO_CRASH_LAPIC_H

#include <asm/apic.h>
#include <asm/smp.h>

#include "kmod/lib/cpu.h"

#define RIO_LAPIC_BUSY_POLLS 100000

static __always_inline u32 rio_lapic_read(u32 reg)
{
	if (x2apic_mode)
		return __rdmsr(APIC_BASE_MSR + (reg >> 4));
	return native_apic_mem_read(reg);
}

/* Interrupts must be off. */
static __always_inline void rio_lapic_send_nmi(unsigned int cpu)
{
	u32 destination = per_cpu(x86_cpu_to_apicid, cpu);

	/* The receiver must see our stores, and a write to the x2APIC does not wait for them. */
	asm volatile("mfence; lfence" : : : "memory");
	if (x2apic_mode) {
		rio_write_msr(APIC_BASE_MSR + (APIC_ICR >> 4),
			      (u64)destination << 32 | APIC_DM_NMI);
		return;
	}
	for (int i = 0; i < RIO_LAPIC_BUSY_POLLS && (rio_lapic_read(APIC_ICR) & APIC_ICR_BUSY); i++)
		cpu_relax();
	native_apic_mem_write(APIC_ICR2, destination << 24);
	native_apic_mem_write(APIC_ICR, APIC_DM_NMI);
}

#endif
