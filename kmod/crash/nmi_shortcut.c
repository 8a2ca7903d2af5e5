// SPDX-License-Identifier: GPL-2.0
/*
 * The kernel's nmi_handle() calls sched_clock() before each handler. If that is
 * where the CPU hangs, the first NMI hangs there too, and blocks all later ones.
 *
 * So an NMI of the watchdog's skips nmi_handle() if it finds interrupts off, as
 * it does in any such hang. Another NMI that has merged with it is then seen
 * only at a later tick that finds them on. That is why not every tick skips.
 */
#include <linux/ftrace.h>
#include <linux/kallsyms.h>

#include "nmi_shortcut.h"

#ifdef CONFIG_DYNAMIC_FTRACE_WITH_REGS

static bool (*nmi_is_ours)(void);
static nmi_handler_t nmi_handler;
static struct ftrace_ops shortcut_ops;
static bool is_open;

static void notrace rio_nmi_shortcut_take(unsigned long ip, unsigned long parent_ip,
					  struct ftrace_ops *ops, struct ftrace_regs *ftrace_regs)
{
	struct pt_regs *call = ftrace_get_regs(ftrace_regs);
	const struct pt_regs *interrupted = (void *)regs_get_kernel_argument(call, 1);

	if ((unsigned int)regs_get_kernel_argument(call, 0) == NMI_LOCAL &&
	    !(interrupted->flags & X86_EFLAGS_IF) && nmi_is_ours())
		instruction_pointer_set(call, (unsigned long)nmi_handler);
}

void rio_nmi_shortcut_open(unsigned long dispatcher, bool (*is_ours)(void), nmi_handler_t handler)
{
	char symbol[KSYM_SYMBOL_LEN];
	unsigned long offset;

	/*
	 * The compiler may split off the loop as a part with the same
	 * arguments. Under any other name, it may have changed them.
	 */
	sprint_symbol(symbol, dispatcher);
	if (sscanf(symbol, "nmi_handle+%lx", &offset) != 1 &&
	    sscanf(symbol, "nmi_handle.part.0+%lx", &offset) != 1)
		return;
	nmi_is_ours = is_ours;
	nmi_handler = handler;
	/* Set up anew each time, because older kernels leave a freed filter in it. */
	shortcut_ops = (struct ftrace_ops){
		.func = rio_nmi_shortcut_take,
		.flags = FTRACE_OPS_FL_SAVE_REGS | FTRACE_OPS_FL_IPMODIFY | FTRACE_OPS_FL_PERMANENT,
	};
	is_open = !ftrace_set_filter_ip(&shortcut_ops, dispatcher - offset, 0, 0) &&
		  !register_ftrace_function(&shortcut_ops);
	if (!is_open)
		ftrace_free_filter(&shortcut_ops);
}

void rio_nmi_shortcut_close(void)
{
	if (!is_open)
		return;
	unregister_ftrace_function(&shortcut_ops);
	ftrace_free_filter(&shortcut_ops);
	is_open = false;
}

#else

void rio_nmi_shortcut_open(unsigned long dispatcher, bool (*is_ours)(void), nmi_handler_t handler)
{
}

void rio_nmi_shortcut_close(void)
{
}

#endif
