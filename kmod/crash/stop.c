// SPDX-License-Identifier: GPL-2.0
/*
 * A stopped CPU must never run another instruction of what it was doing, or it
 * might acknowledge a change that the dump lacks. Yet after the dump it must
 * answer the kernel's NMI: kdump wants its registers, and a reboot waits for it
 * for ever. So it sends itself an NMI before it returns from each one. That is
 * taken at once, and each time the kernel's handlers get their turn before ours.
 *
 * Nothing here calls the kernel before the dump is done.
 */
#include <linux/percpu.h>
#include <asm/nmi.h>
#include <asm/tsc.h>

#include "lapic.h"
#include "stop.h"

#define STOP_WAIT_MS	1000
/* Ample for an NMI to arrive, and far less than the second that kdump waits for an answer. */
#define NMI_ROUND_MS	5
/* The CPU in charge may wait for a lock that a stopped CPU holds, the console's above all. */
#define TAKE_OVER_MS	30000

/* A stray store is unlikely to forge this, and so to make a crash look taken care of. */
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
static u64 waiting_since;	/* for the kernel to be on its way down; 0 if it is */

static u64 claim_of_this_cpu(void)
{
	return CLAIM_MAGIC << 32 | raw_smp_processor_id();
}

static bool is_claim(u64 value)
{
	return value >> 32 == CLAIM_MAGIC;
}

static bool have_passed(unsigned int milliseconds, u64 since)
{
	return (s64)(rdtsc() - since) > (s64)milliseconds * tsc_khz;
}

/* Without PAUSE, at each of which an emulator takes a lock that the dumping CPU needs. */
static void spin(unsigned int milliseconds)
{
	u64 start = rdtsc();

	while (!have_passed(milliseconds, start))
		barrier();
}

bool rio_is_crashing(void)
{
	return is_claim(READ_ONCE(claim));
}

static bool is_in_charge(void)
{
	return READ_ONCE(claim) == claim_of_this_cpu() || raw_cpu_read(stopped_cpus.took_over);
}

/* The first CPU stays in charge too: it may only be slow, and then get to panic() first. */
static void take_over_if_stuck(void)
{
	u64 since = READ_ONCE(waiting_since);

	if (since && have_passed(TAKE_OVER_MS, since) && cmpxchg(&waiting_since, since, 0) == since) {
		raw_cpu_write(stopped_cpus.took_over, true);
		panic("rio: the kernel got stuck after the dump");
	}
}

static void __noreturn stay_stopped(void)
{
	raw_cpu_write(stopped_cpus.stopped, true);
	for (;;) {
		take_over_if_stuck();
		spin(NMI_ROUND_MS);
	}
}

static int on_nmi(unsigned int type, struct pt_regs *regs)
{
	struct stopped_cpu *self = raw_cpu_ptr(&stopped_cpus);

	if (!rio_is_crashing())
		return NMI_DONE;
	if (is_in_charge())
		return NMI_HANDLED;

	/* On a machine that lets a CPU move between two NMIs, safety comes before kdump. */
	if (self->in_nmi && self->ip != regs->ip)
		stay_stopped();
	self->ip = regs->ip;
	self->in_nmi = true;
	WRITE_ONCE(self->stopped, true);

	while (!READ_ONCE(handed_over))
		spin(NMI_ROUND_MS);
	take_over_if_stuck();

	rio_lapic_send_nmi(raw_smp_processor_id());
	spin(NMI_ROUND_MS);
	return NMI_HANDLED;
}

bool rio_take_charge(void)
{
	u64 seen = READ_ONCE(claim);

	native_irq_disable();
	while (!is_claim(seen)) {
		if (try_cmpxchg(&claim, &seen, claim_of_this_cpu())) {
			/* Whatever a stray store may have left in them. */
			WRITE_ONCE(waiting_since, 0);
			WRITE_ONCE(handed_over, false);
			return true;
		}
	}
	if (!is_in_charge())
		stay_stopped();
	return false;
}

static bool is_other_cpu(unsigned int cpu)
{
	return cpu != raw_smp_processor_id() && cpu_online(cpu);
}

/* One that does not answer is in an NMI already, and will stop before it leaves that. */
void rio_stop_other_cpus(void)
{
	u64 start;

	for (unsigned int cpu = 0; cpu < nr_cpu_ids; cpu++) {
		if (is_other_cpu(cpu))
			rio_lapic_send_nmi(cpu);
	}
	start = rdtsc();
	for (unsigned int cpu = 0; cpu < nr_cpu_ids; cpu++) {
		while (is_other_cpu(cpu) && !READ_ONCE(per_cpu(stopped_cpus, cpu).stopped) &&
		       !have_passed(STOP_WAIT_MS, start))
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
	return register_nmi_handler(NMI_LOCAL, on_nmi, NMI_FLAG_FIRST, "rio_stop");
}

void rio_stop_exit(void)
{
	unregister_nmi_handler(NMI_LOCAL, "rio_stop");
}
