/* SPDX-License-Identifier: GPL-2.0 */
/* Catches the ways in which the kernel goes down, and runs safe sync. */
#ifndef RIO_CRASH_CRASH_H
#define RIO_CRASH_CRASH_H

#include "triggers.h"

int rio_crash_init(rio_stray_reporter_t report_stray_store);
void rio_crash_exit(void);

#endif
