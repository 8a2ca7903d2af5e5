// SPDX-License-Identifier: GPL-2.0
/* Makes the kernel's xxh64() give wrong answers. */
#include <linux/kprobes.h>
#include <linux/module.h>

static unsigned long size;
module_param(size, ulong, 0);
MODULE_PARM_DESC(size, "Spoil only the next sum of this many bytes, and not every sum");

static bool unchecked;
module_param(unchecked, bool, 0);
MODULE_PARM_DESC(unchecked, "Switch off Rio's checks of its sums");

static atomic_t spoilt;

static int spare(struct kretprobe_instance *call, struct pt_regs *regs)
{
	return size && (regs_get_kernel_argument(regs, 1) != size || atomic_xchg(&spoilt, 1));
}

static int spoil(struct kretprobe_instance *call, struct pt_regs *regs)
{
	regs_set_return_value(regs, regs_return_value(regs) ^ 1);
	return 0;
}

static struct kretprobe sum = { .kp.symbol_name = "xxh64", .entry_handler = spare, .handler = spoil };

static void do_nothing(void)
{
}

static int skip(struct kprobe *probe, struct pt_regs *regs)
{
	instruction_pointer_set(regs, (unsigned long)do_nothing);
	return 1;
}

/* A probe without this handler may become a jump, which ignores a new instruction pointer. */
static void stay_unoptimized(struct kprobe *probe, struct pt_regs *regs, unsigned long flags)
{
}

static struct kprobe check = {
	.symbol_name = "rio_checksum_verify",
	.pre_handler = skip,
	.post_handler = stay_unoptimized,
};

/* There is no exit function: the guest is about to crash. */
static int __init missum_init(void)
{
	int err = unchecked ? register_kprobe(&check) : 0;

	if (err)
		return err;
	err = register_kretprobe(&sum);
	if (err && unchecked)
		unregister_kprobe(&check);
	return err;
}
module_init(missum_init);

MODULE_DESCRIPTION("Spoils checksums, for crash tests");
MODULE_LICENSE("GPL");
