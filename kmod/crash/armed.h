/* SPDX-License-Identifier: GPL-2.0 */
/* Keeps the plan of each mount, and carries them all out when the kernel crashes. */
#ifndef RIO_CRASH_ARMED_H
#define RIO_CRASH_ARMED_H

#include "safesync/plan.h"

int rio_armed_init(void);
void rio_armed_exit(void);

int rio_arm_plan(const struct rio_plan *plan);
void rio_disarm_plan(const struct rio_plan *plan);
bool rio_is_armed(void);

/* Notes the time, for a crash in which the kernel can no longer be asked for it. */
void rio_note_time(unsigned int seconds_until_next);

/*
 * Stops the machine and dumps every mount, unless that has been done. Callable
 * anywhere. If it returns true, interrupts are off and the caller must not get
 * back to user space. If false, Rio is not mounted and nothing has happened.
 */
bool rio_safe_sync(enum rio_cause cause);
/* Logs the outcome, once. This is a step of its own after the dump, because printk() may hang. */
void rio_report_safe_sync(void);
/* The protected address whose fault caused the dump, or 0. */
unsigned long rio_stray_address(void);

#endif
