// SPDX-License-Identifier: GPL-2.0
/*
 * The kernel's notifiers come at the wrong time. A panic calls its notifiers
 * only after printk(), which may hang, and not at all if kdump is loaded. The
 * reboot notifiers are called while user space still runs. So Rio hooks the
 * functions themselves.
 *
 * It uses ftrace if the kernel has it. Kprobes are second best: an
 * administrator can switch them off, and they miss a crash inside another
 * probe's handler.
 */
#include <linux/ftrace.h>
#include <linux/kprobes.h>

#include "safesync/format.h"
#include "armed.h"
#include "hooks.h"

struct hook {
	const char *function;
	enum rio_cause cause;
	bool optional;		/* not every kernel has it */
	bool last_word;		/* no notifier follows that could report the dump */
};

static const struct hook hooks[] = {
	{ "oops_enter",			RIO_CAUSE_OOPS },
	{ "panic",			RIO_CAUSE_PANIC },
	{ "vpanic",			RIO_CAUSE_PANIC,  .optional = true },
	{ "machine_crash_shutdown",	RIO_CAUSE_PANIC,  .optional = true, .last_word = true },
	{ "emergency_restart",		RIO_CAUSE_REBOOT, .last_word = true },
	{ "machine_restart",		RIO_CAUSE_REBOOT, .last_word = true },
	{ "machine_halt",		RIO_CAUSE_REBOOT, .last_word = true },
	{ "machine_power_off",		RIO_CAUSE_REBOOT, .last_word = true },
	{ "machine_shutdown",		RIO_CAUSE_REBOOT, .last_word = true },	/* kexec */
};

static struct kprobe probes[ARRAY_SIZE(hooks)];

static void notrace rio_hook_fired(const struct hook *hook)
{
	if (rio_safe_sync(hook->cause) && hook->last_word)
		rio_report_safe_sync();
}

static int rio_hook_kprobe(struct kprobe *probe, struct pt_regs *regs)
{
	rio_hook_fired(&hooks[probe - probes]);
	return 0;
}

#ifdef CONFIG_DYNAMIC_FTRACE

/* ftrace's call lies within this many bytes of the start of a function. */
#define ENTRY_SIZE 8

static unsigned long addresses[ARRAY_SIZE(hooks)] __ro_after_init;

static void notrace rio_hook_ftrace(unsigned long ip, unsigned long parent_ip,
				    struct ftrace_ops *ops, struct ftrace_regs *regs)
{
	for (unsigned int i = 0; i < ARRAY_SIZE(hooks); i++)
		if (ip - addresses[i] < ENTRY_SIZE)
			rio_hook_fired(&hooks[i]);
}

static struct ftrace_ops hook_ops = {
	.func = rio_hook_ftrace,
	.flags = FTRACE_OPS_FL_PERMANENT,
};

/*
 * The probe is never armed. It serves only to find the function's address,
 * which it does far faster than ftrace's search by name.
 */
static int rio_hook_select(struct kprobe *probe)
{
	addresses[probe - probes] = (unsigned long)probe->addr;
	unregister_kprobe(probe);
	return ftrace_set_filter_ip(&hook_ops, addresses[probe - probes], 0, 0);
}

static int rio_hooks_arm(void)
{
	int error = register_ftrace_function(&hook_ops);

	if (error)
		pr_err("rio: cannot use ftrace (%pe); set kernel.ftrace_enabled=1\n",
		       ERR_PTR(error));
	return error;
}

static void rio_hooks_disarm(void)
{
	unregister_ftrace_function(&hook_ops);
}

static void rio_hooks_free(void)
{
	ftrace_free_filter(&hook_ops);
}

#else

static int rio_hook_select(struct kprobe *probe)
{
	return enable_kprobe(probe);
}

static int rio_hooks_arm(void)
{
	return 0;
}

static void rio_hooks_disarm(void)
{
}

static void rio_hooks_free(void)
{
	for (unsigned int i = 0; i < ARRAY_SIZE(hooks); i++)
		if (probes[i].addr)
			unregister_kprobe(&probes[i]);
}

#endif

static int rio_hook_add(unsigned int index)
{
	struct kprobe *probe = &probes[index];
	int error;

	probe->symbol_name = hooks[index].function;
	probe->pre_handler = rio_hook_kprobe;
	probe->flags = KPROBE_FLAG_DISABLED;
	error = register_kprobe(probe);
	if (error == -ENOENT && hooks[index].optional)
		return 0;
	if (!error)
		error = rio_hook_select(probe);
	if (error)
		pr_err("rio: cannot hook %s() (%pe); the kernel needs kprobes\n",
		       hooks[index].function, ERR_PTR(error));
	return error;
}

int rio_hooks_init(void)
{
	int error = 0;

	for (unsigned int i = 0; !error && i < ARRAY_SIZE(hooks); i++)
		error = rio_hook_add(i);
	if (!error)
		error = rio_hooks_arm();
	if (error)
		rio_hooks_free();
	return error;
}

void rio_hooks_exit(void)
{
	rio_hooks_disarm();
	rio_hooks_free();
}
