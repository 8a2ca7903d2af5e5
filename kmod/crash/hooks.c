// SPDX-License-Identifier: GPL-2.0
/*
 * Notifiers come too late: a panic calls its own after printk() and never with
 * kdump loaded, and user space still runs after the reboot notifiers. The hooks
 * are ftrace's, not kprobes, which an administrator can switch off and which
 * miss a crash inside another probe's handler.
 */
#include <linux/ftrace.h>
#include <linux/kprobes.h>

#include "armed.h"
#include "hooks.h"

/* Where ftrace calls from, at most, in bytes from a function's start. */
#define ENTRY_SIZE 8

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

static unsigned long addresses[ARRAY_SIZE(hooks)] __ro_after_init;

static void notrace on_entry(unsigned long ip, unsigned long parent_ip, struct ftrace_ops *ops,
			     struct ftrace_regs *regs)
{
	for (unsigned int i = 0; i < ARRAY_SIZE(hooks); i++) {
		if (ip - addresses[i] < ENTRY_SIZE && rio_safe_sync(hooks[i].cause) &&
		    hooks[i].last_word)
			rio_report_safe_sync();
	}
}

static struct ftrace_ops hook_ops = {
	.func = on_entry,
	.flags = FTRACE_OPS_FL_PERMANENT,
};

/* A probe that is never armed finds a function far faster than ftrace's search by name. */
static int add_hook(unsigned int index)
{
	struct kprobe probe = {
		.symbol_name = hooks[index].function,
		.flags = KPROBE_FLAG_DISABLED,
	};
	int error = register_kprobe(&probe);

	if (error)
		return error == -ENOENT && hooks[index].optional ? 0 : error;
	addresses[index] = (unsigned long)probe.addr;
	unregister_kprobe(&probe);
	return ftrace_set_filter_ip(&hook_ops, addresses[index], 0, 0);
}

int rio_hooks_init(void)
{
	int error;

	for (unsigned int i = 0; i < ARRAY_SIZE(hooks); i++) {
		error = add_hook(i);
		if (error) {
			pr_err("rio: cannot hook %s() (%pe); the kernel needs kprobes and ftrace\n",
			       hooks[i].function, ERR_PTR(error));
			goto free_filter;
		}
	}
	error = register_ftrace_function(&hook_ops);
	if (!error)
		return 0;
	pr_err("rio: cannot use ftrace (%pe); set kernel.ftrace_enabled=1\n", ERR_PTR(error));
free_filter:
	ftrace_free_filter(&hook_ops);
	return error;
}

void rio_hooks_exit(void)
{
	unregister_ftrace_function(&hook_ops);
	ftrace_free_filter(&hook_ops);
}
