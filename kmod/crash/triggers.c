// SPDX-License-Identifier: GPL-2.0
#include <linux/kdebug.h>
#include <linux/moduleparam.h>
#include <linux/panic_notifier.h>
#include <linux/sysrq.h>
#include <asm/mach_traps.h>
#include <asm/nmi.h>
#include <asm/trap_pf.h>
#include <asm/trapnr.h>
#include <asm/x86_init.h>

#include "kmod/lib/compat.h"
#include "safesync/format.h"
#include "armed.h"
#include "pmu_nmi.h"
#include "stop.h"
#include "triggers.h"

#define SYSRQ_KEY 'x'

static bool external_nmi = true;
module_param(external_nmi, bool, 0644);
MODULE_PARM_DESC(external_nmi, "Dump and panic on an NMI that no driver claims (default on)");

static bool has_sysrq_key;
static rio_stray_reporter_t report_stray_store __ro_after_init;

void rio_triggers_set_reporter(rio_stray_reporter_t reporter)
{
	report_stray_store = reporter;
}

/* The hook on oops_enter() has dumped by now, and the kernel has printed the oops. */
static void rio_end_oops(const struct die_args *oops)
{
	bool store = (oops->err & (X86_PF_PROT | X86_PF_WRITE)) == (X86_PF_PROT | X86_PF_WRITE);

	if (store && rio_stray_address())
		report_stray_store(rio_stray_address(), oops->regs->ip);
	panic("rio: fatal exception while mounted");
}

static int rio_on_die(struct notifier_block *notifier, unsigned long event, void *data)
{
	const struct die_args *args = data;

	/* A double fault is announced before its first printk(), and is always fatal. */
	if (event == DIE_TRAP && args->trapnr == X86_TRAP_DF)
		rio_safe_sync(RIO_CAUSE_OOPS);
	else if (event == DIE_OOPS && rio_safe_sync(RIO_CAUSE_OOPS))
		rio_end_oops(args);
	return NOTIFY_DONE;
}

static int rio_on_panic(struct notifier_block *notifier, unsigned long event, void *message)
{
	if (rio_safe_sync(RIO_CAUSE_PANIC))
		rio_report_safe_sync();
	return NOTIFY_DONE;
}

static void rio_on_external_nmi(void)
{
	if (READ_ONCE(external_nmi) && rio_safe_sync(RIO_CAUSE_NMI))
		panic("rio: external NMI while mounted");
}

static int rio_on_unclaimed_nmi(unsigned int type, struct pt_regs *regs)
{
	if (!rio_pmu_explains_nmi())
		rio_on_external_nmi();
	return NMI_DONE;
}

/*
 * Some BMCs raise their NMI as SERR or IOCHK. The kernel allows one handler for
 * each of those, which a vendor's driver may want, so we look for ourselves.
 */
static int rio_on_any_nmi(unsigned int type, struct pt_regs *regs)
{
	if (raw_smp_processor_id() == 0 && !rio_is_crashing()) {
		u8 reason = x86_platform.get_nmi_reason();

		/* All ones is a machine without the port. */
		if ((reason & NMI_REASON_MASK) && reason != U8_MAX)
			rio_on_external_nmi();
	}
	return NMI_DONE;
}

static void rio_on_sysrq(rio_sysrq_key_t key)
{
	if (rio_safe_sync(RIO_CAUSE_SYSRQ))
		panic("rio: SysRq asked for a dump");
	pr_info("rio: not mounted, so there is nothing to dump\n");
}

static struct notifier_block die_notifier = {
	.notifier_call = rio_on_die,
	.priority = INT_MAX,
};

static struct notifier_block panic_notifier = {
	.notifier_call = rio_on_panic,
	.priority = INT_MAX,
};

static const struct sysrq_key_op sysrq_op = {
	.handler = rio_on_sysrq,
	.help_msg = "rio-dump-and-panic(x)",
	.action_msg = "Rio: dump and panic",
	.enable_mask = SYSRQ_ENABLE_BOOT,
};

int rio_triggers_init(void)
{
	int error = register_nmi_handler(NMI_LOCAL, rio_on_any_nmi, 0, "rio_external");

	if (error)
		return error;
	error = register_nmi_handler(NMI_UNKNOWN, rio_on_unclaimed_nmi, NMI_FLAG_FIRST,
				     "rio_external");
	if (error) {
		unregister_nmi_handler(NMI_LOCAL, "rio_external");
		return error;
	}

	register_die_notifier(&die_notifier);
	atomic_notifier_chain_register(&panic_notifier_list, &panic_notifier);
	has_sysrq_key = !register_sysrq_key(SYSRQ_KEY, &sysrq_op);
	if (!has_sysrq_key)
		pr_warn("rio: SysRq-%c is not available; SysRq-c dumps too\n", SYSRQ_KEY);
	return 0;
}

void rio_triggers_exit(void)
{
	if (has_sysrq_key)
		unregister_sysrq_key(SYSRQ_KEY, &sysrq_op);
	atomic_notifier_chain_unregister(&panic_notifier_list, &panic_notifier);
	unregister_die_notifier(&die_notifier);
	unregister_nmi_handler(NMI_UNKNOWN, "rio_external");
	unregister_nmi_handler(NMI_LOCAL, "rio_external");
}
