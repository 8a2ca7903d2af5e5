/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Turns a hang into a dump and a panic. This module switches the watchdog on
 * and off, and chooses its source of NMIs; heartbeat.h judges the CPUs.
 */
#ifndef RIO_CRASH_WATCHDOG_H
#define RIO_CRASH_WATCHDOG_H

int rio_watchdog_init(void);
void rio_watchdog_exit(void);

/* For sysfs: the name of the watchdog's NMI source, or "off". */
const char *rio_watchdog_source(void);

#endif
