/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The log, with a line for each fault. It takes no lock and may be written in any
 * context. printk() would not do, because a fault may strike while printk()'s
 * own locks are held.
 */
#ifndef INJECT_LOG_H
#define INJECT_LOG_H

#include <linux/compiler.h>

#include "fault.h"

struct dentry;

void inject_log_init(struct dentry *directory);
void inject_log_clear(void);
void __printf(3, 4) inject_log_fault(enum fault fault, const void *code, const char *format, ...);

#endif
