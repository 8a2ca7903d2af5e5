// SPDX-License-Identifier: GPL-2.0
/*
 * rio_inject.ko damages the kernel of a disposable virtual machine, to measure
 * file systems. This file is its interface in debugfs: see docs/internals/campaign.md.
 */
#include <linux/debugfs.h>
#include <linux/module.h>
#include <linux/seq_file.h>
#include <linux/uaccess.h>

#include "calls.h"
#include "flips.h"
#include "log.h"
#include "targets.h"
#include "text.h"

#define MAX_LINE	64

static bool destroy_my_data;
module_param(destroy_my_data, bool, 0400);
MODULE_PARM_DESC(destroy_my_data, "Confirm that this machine's data may be destroyed (required)");

static DEFINE_MUTEX(control_lock);
/* A write to the targets may end in the middle of a line. */
static char target_line[MAX_LINE];
static unsigned int target_line_length;

static int inject_targets_open(struct inode *inode, struct file *file)
{
	mutex_lock(&control_lock);
	inject_forget_targets();
	target_line_length = 0;
	mutex_unlock(&control_lock);
	return 0;
}

static int inject_parse_target_byte(char byte)
{
	unsigned long start, length;
	char extra;

	if (byte != '\n' && target_line_length < MAX_LINE - 1) {
		target_line[target_line_length++] = byte;
		return 0;
	}
	target_line[target_line_length] = '\0';
	target_line_length = 0;
	if (byte != '\n' || sscanf(target_line, "%lx %lx %c", &start, &length, &extra) != 2) {
		pr_err("rio_inject: a target is a line \"ADDRESS LENGTH\", in hexadecimal\n");
		return -EINVAL;
	}
	return inject_add_targets(start, length);
}

static ssize_t inject_targets_write(struct file *file, const char __user *text, size_t size,
				    loff_t *offset)
{
	int error = 0;
	char byte;

	mutex_lock(&control_lock);
	inject_stop_flips();
	for (size_t i = 0; !error && i < size; i++) {
		error = get_user(byte, text + i);
		if (!error)
			error = inject_parse_target_byte(byte);
	}
	mutex_unlock(&control_lock);
	return error ?: size;
}

static const struct file_operations targets_fops = {
	.open = inject_targets_open,
	.write = inject_targets_write,
};

static int inject_sites_show(struct seq_file *file, void *unused)
{
	mutex_lock(&control_lock);
	for (enum fault fault = 0; fault < NR_FAULTS; fault++)
		seq_printf(file, "%s %u\n", fault_name(fault), inject_count_sites(fault));
	mutex_unlock(&control_lock);
	return 0;
}
DEFINE_SHOW_ATTRIBUTE(inject_sites);

static int inject_start_fault(enum fault fault, u64 seed)
{
	if (!inject_count_sites(fault)) {
		pr_err("rio_inject: no target suits %s; write more to the file \"targets\"\n",
		       fault_name(fault));
		return -ENOENT;
	}
	inject_stop_flips();
	inject_log_clear();
	if (fault < NR_INSTRUCTION_FAULTS)
		return inject_instruction_faults(fault, seed);
	if (fault != FAULT_HEAP && fault != FAULT_STACK)
		return inject_call_faults(fault, seed);
	inject_start_flips(fault, seed);
	return 0;
}

static int inject_parse_request(char *request, enum fault *fault, u64 *seed)
{
	const char *name = strsep(&request, " ");

	for (*fault = 0; request && *fault < NR_FAULTS; ++*fault)
		if (!strcmp(name, fault_name(*fault)) && !kstrtou64(request, 10, seed))
			return 0;
	pr_err("rio_inject: write \"FAULT SEED\"; the file \"sites\" lists the faults\n");
	return -EINVAL;
}

static ssize_t inject_request_write(struct file *file, const char __user *text, size_t size,
				    loff_t *offset)
{
	char request[MAX_LINE] = {};
	enum fault fault;
	u64 seed;
	int error;

	if (size < sizeof(request) && copy_from_user(request, text, size))
		return -EFAULT;
	error = inject_parse_request(request, &fault, &seed);
	if (error)
		return error;
	mutex_lock(&control_lock);
	error = inject_start_fault(fault, seed);
	mutex_unlock(&control_lock);
	return error ?: size;
}

static const struct file_operations inject_fops = { .write = inject_request_write };

/* The module has no exit function, because patched calls lead into its code for ever. */
static int __init inject_init(void)
{
	struct dentry *directory;

	if (!boot_cpu_has(X86_FEATURE_HYPERVISOR)) {
		pr_err("rio_inject: this is not a virtual machine; use scripts/campaign\n");
		return -ENODEV;
	}
	if (!destroy_my_data) {
		pr_err("rio_inject: this module destroys the machine's data; confirm with destroy_my_data=1\n");
		return -EPERM;
	}
	directory = debugfs_create_dir("rio_inject", NULL);
	if (IS_ERR(directory)) {
		pr_err("rio_inject: the kernel needs debugfs\n");
		return PTR_ERR(directory);
	}
	inject_flips_init();
	inject_calls_init();
	inject_log_init(directory);
	debugfs_create_file("targets", 0200, directory, NULL, &targets_fops);
	debugfs_create_file("sites", 0400, directory, NULL, &inject_sites_fops);
	debugfs_create_file("inject", 0200, directory, NULL, &inject_fops);
	return 0;
}
module_init(inject_init);

MODULE_DESCRIPTION("Injects faults into the kernel of a disposable virtual machine");
MODULE_LICENSE("GPL");
