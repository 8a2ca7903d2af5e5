/* SPDX-License-Identifier: GPL-2.0 */
/* Catches the ways in which the kernel goes down, and runs safe sync. */
#ifndef RIO_CRASH_H
#define RIO_CRASH_H

#include <linux/types.h>

int rio_crash_init(void);
void rio_crash_exit(void);

/* For sysfs: the name of the watchdog's NMI source, or "off". */
const char *rio_watchdog_source(void);

#endif
