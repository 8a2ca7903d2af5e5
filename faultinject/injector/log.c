// SPDX-License-Identifier: GPL-2.0
#include <linux/debugfs.h>
#include <linux/io.h>
#include <linux/sizes.h>

#include "log.h"

#define MAX_LINE	256

static char text[SZ_64K];
static atomic_long_t used;
static u16 port;

void inject_log_clear(void)
{
	atomic_long_set(&used, 0);
}

void inject_log_fault(enum fault fault, const void *code, const char *format, ...)
{
	char line[MAX_LINE];
	unsigned long flags, at;
	va_list arguments;
	int length;

	va_start(arguments, format);
	length = scnprintf(line, sizeof(line), "%s %lx %pS: %pV", fault_name(fault),
			   (unsigned long)code, code, &(struct va_format){ format, &arguments });
	va_end(arguments);
	line[length++] = '\n';

	local_irq_save(flags);
	at = atomic_long_fetch_add(length, &used);
	for (int i = 0; i < length && at + i < sizeof(text); i++)
		text[at + i] = line[i];
	if (port)
		outsb(port, line, length);
	local_irq_restore(flags);
}

static ssize_t inject_log_read(struct file *file, char __user *buffer, size_t size, loff_t *offset)
{
	return simple_read_from_buffer(buffer, size, offset, text,
				       min_t(size_t, atomic_long_read(&used), sizeof(text)));
}

static const struct file_operations log_fops = {
	.read = inject_log_read,
	.llseek = default_llseek,
};

void inject_log_init(struct dentry *directory)
{
	debugfs_create_file("log", 0400, directory, NULL, &log_fops);
	debugfs_create_x16("port", 0600, directory, &port);
}
