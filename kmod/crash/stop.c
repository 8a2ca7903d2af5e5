// SPDX-License-Identifier: GPL-2.0
/*
 * A stopped CPU must never run another instruction of what it was doing, or it
 * might acknowledge a change that the dump lacks. Yet after the dump it must
 * answer the kernel's own NMI, because kdump wants its registers and a reboot
 * waits for it for ever. A CPU that stayed in our NMI handler could not take
 * that NMI.
 *
 * So it does return from the handler, but first sends itself another NMI, which
 * the CPU takes before the interrupted code can run. In each such round the
 * kernel's handlers get their turn, and then ours again.
 *
 * Nothing here calls the kernel before the dump is done.
 */
#include <linux/percpu.h>
#include <asm/mce.h>
#include <asm/nmi.h>
#include <asm/tsc.h>

#include "kmod/lib/cpu.h"
#include "lapic.h"
#include "stop.h"

#define STOP_WAIT_MS	1000
/* Ample for an NMI to arrive, and far less than the second that kdump waits for an answer. */
#define NMI_ROUND_MS	5
/*
 * How long the CPU in charge gets to bring the kernel down after the dump. It
 * may be waiting for ever for a lock that a stopped CPU holds, most likely the
 * console's.
 */
#define TAKE_OVER_MS	30000

/*
 * The CPU in charge stores its number in @claim, together with this. A plain
 * flag could be set by a stray store, and a later crash would then seem to have
 * been dealt with.
 */
#define CLAIM_MAGIC	0x52494f21ULL

struct stopped_cpu {
	bool stopped;
	bool in_nmi;
	bool took_over;
	unsigned long ip;
};

static DEFINE_PER_CPU(struct stopped_cpu, stopped_cpus);
static u64 claim;
static bool handed_over;
/* The TSC when the dump ended, or 0 once the kernel is known to be on its way down. */
static u64 waiting_since;

static u64 rio_claim_of_this_cpu(void)
{
	return CLAIM_MAGIC << 32 | raw_smp_processor_id();
}

static bool rio_is_claim(u64 value)
{
	return value >> 32 == CLAIM_MAGIC;
}

static bool rio_ms_have_passed(unsigned int milliseconds, u64 since)
{
	return (s64)(rdtsc() - since) > (s64)milliseconds * tsc_khz;
}

/* This does not use PAUSE, at each of which an emulator takes a lock that the dumping CPU needs. */
static void rio_spin_ms(unsigned int milliseconds)
{
	u64 start = rdtsc();

	while (!rio_ms_have_passed(milliseconds, start))
		barrier();
}

/*
 * The kernel panics on a machine check without ending it. Safe sync raises a
 * second one if it reads the bad page, perhaps on every CPU, and a CPU on which
 * the first is still in progress then shuts the machine down.
 */
static void rio_end_machine_check(void)
{
	if (boot_cpu_has(X86_FEATURE_MCA) && (__rdmsr(MSR_IA32_MCG_STATUS) & MCG_STATUS_MCIP))
		rio_write_msr(MSR_IA32_MCG_STATUS, 0);
}

bool rio_is_crashing(void)
{
	return rio_is_claim(READ_ONCE(claim));
}

static bool rio_is_in_charge(void)
{
	return READ_ONCE(claim) == rio_claim_of_this_cpu() || raw_cpu_read(stopped_cpus.took_over);
}

/*
 * If the CPU in charge has not brought the kernel down long after the dump, one
 * stopped CPU panics in its place. The first CPU stays in charge as well, since
 * it may only be slow, and may still reach panic() first.
 */
static void rio_take_over_if_stuck(void)
{
	u64 since = READ_ONCE(waiting_since);

	if (!since || !rio_ms_have_passed(TAKE_OVER_MS, since))
		return;
	if (cmpxchg(&waiting_since, since, 0) == since) {
		raw_cpu_write(stopped_cpus.took_over, true);
		panic("rio: the kernel got stuck after the dump");
	}
}

static void __noreturn rio_stay_stopped(void)
{
	raw_cpu_write(stopped_cpus.stopped, true);
	for (;;) {
		rio_take_over_if_stuck();
		rio_spin_ms(NMI_ROUND_MS);
	}
}

static int rio_stop_nmi(unsigned int type, struct pt_regs *regs)
{
	struct stopped_cpu *self = raw_cpu_ptr(&stopped_cpus);

	if (!rio_is_crashing())
		return NMI_DONE;
	if (rio_is_in_charge())
		return NMI_HANDLED;

	/*
	 * If the interrupted code has advanced between two rounds, this machine
	 * does not deliver the next NMI at once. The CPU then stays here for
	 * good, even though kdump will miss its registers.
	 */
	if (self->in_nmi && self->ip != regs->ip)
		rio_stay_stopped();
	rio_end_machine_check();
	self->ip = regs->ip;
	self->in_nmi = true;
	WRITE_ONCE(self->stopped, true);

	while (!READ_ONCE(handed_over))
		rio_spin_ms(NMI_ROUND_MS);
	rio_take_over_if_stuck();

	rio_lapic_send_nmi(raw_smp_processor_id());
	rio_spin_ms(NMI_ROUND_MS);
	return NMI_HANDLED;
}

bool rio_take_charge(void)
{
	u64 seen = READ_ONCE(claim);

	native_irq_disable();
	rio_end_machine_check();
	while (!rio_is_claim(seen)) {
		if (try_cmpxchg(&claim, &seen, rio_claim_of_this_cpu())) {
			/* These should be zero already, unless a stray store has hit them. */
			WRITE_ONCE(waiting_since, 0);
			WRITE_ONCE(handed_over, false);
			return true;
		}
	}
	if (!rio_is_in_charge())
		rio_stay_stopped();
	return false;
}

static bool rio_is_other_cpu(unsigned int cpu)
{
	return cpu != raw_smp_processor_id() && cpu_online(cpu);
}

/*
 * The wait is bounded. A CPU that does not answer is in an NMI handler already,
 * and will take our NMI, and stop, as soon as it leaves that.
 */
void rio_stop_other_cpus(void)
{
	u64 start;

	for (unsigned int cpu = 0; cpu < nr_cpu_ids; cpu++) {
		if (rio_is_other_cpu(cpu))
			rio_lapic_send_nmi(cpu);
	}
	start = rdtsc();
	for (unsigned int cpu = 0; cpu < nr_cpu_ids; cpu++) {
		while (rio_is_other_cpu(cpu) && !READ_ONCE(per_cpu(stopped_cpus, cpu).stopped) &&
		       !rio_ms_have_passed(STOP_WAIT_MS, start))
			cpu_relax();
	}
}

void rio_hand_over_cpus(bool on_its_way)
{
	if (on_its_way || !handed_over)
		WRITE_ONCE(waiting_since, on_its_way ? 0 : rdtsc());
	WRITE_ONCE(handed_over, true);
}

int rio_stop_init(void)
{
	return register_nmi_handler(NMI_LOCAL, rio_stop_nmi, NMI_FLAG_FIRST, "rio_stop");
}

void rio_stop_exit(void)
{
	unregister_nmi_handler(NMI_LOCAL, "rio_stop");
}
