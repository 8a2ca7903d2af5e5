// SPDX-License-Identifier: GPL-2.0
/*
 * Gives an emulated guest a cycle counter of the worst kind. A timer stands in
 * for it, and each overflow is followed by an NMI that nobody claims.
 */
#include <linux/kprobes.h>
#include <linux/module.h>
#include <linux/perf_event.h>

#include "kmod/crash/lapic.h"

static perf_overflow_handler_t real_overflow;

static void overflow_and_echo(struct perf_event *event, struct perf_sample_data *data,
			      struct pt_regs *regs)
{
	real_overflow(event, data, regs);
	rio_lapic_send_nmi(smp_processor_id());
}

static int substitute(struct kprobe *probe, struct pt_regs *regs)
{
	struct perf_event_attr *attributes = (void *)regs->di;

	attributes->type = PERF_TYPE_SOFTWARE;
	attributes->config = PERF_COUNT_SW_CPU_CLOCK;
	attributes->sample_period = NSEC_PER_SEC / 2;
	real_overflow = (perf_overflow_handler_t)regs->cx;
	regs->cx = (unsigned long)overflow_and_echo;
	return 0;
}

static struct kprobe creation = {
	.symbol_name = "perf_event_create_kernel_counter",
	.pre_handler = substitute,
};

/* There is no exit function: the guest is about to crash. */
static int __init fake_pmu_init(void)
{
	return register_kprobe(&creation);
}
module_init(fake_pmu_init);

MODULE_DESCRIPTION("A cycle counter that raises stray NMIs, for crash tests");
MODULE_LICENSE("GPL");
