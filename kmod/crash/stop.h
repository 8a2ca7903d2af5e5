/* SPDX-License-Identifier: GPL-2.0 */
/* Lets one CPU take charge of a crash, and stops all others for good. */
#ifndef RIO_CRASH_STOP_H
#define RIO_CRASH_STOP_H

#include <linux/types.h>

int rio_stop_init(void);
void rio_stop_exit(void);

/*
 * Returns, with interrupts off, only on the CPU that is in charge: true the
 * first time, and false if that CPU has crashed again.
 */
bool rio_take_charge(void);
bool rio_is_crashing(void);
void rio_stop_other_cpus(void);
/*
 * After the dump, lets the stopped CPUs answer the kernel's own NMIs, such as
 * kdump's. @on_its_way says that the kernel is sure to go down: it is in
 * panic(), or past the console in a reboot. Unless a call says so soon, one of
 * the stopped CPUs panics.
 */
void rio_hand_over_cpus(bool on_its_way);

#endif
