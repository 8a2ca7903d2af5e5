/* SPDX-License-Identifier: GPL-2.0 */
/* Turns a hang into a dump and a panic. */
#ifndef RIO_CRASH_WATCHDOG_H
#define RIO_CRASH_WATCHDOG_H

int rio_watchdog_init(void);
void rio_watchdog_exit(void);

/* Around code that holds the CPUs on purpose. */
void rio_watchdog_pause(void);
void rio_watchdog_resume(void);

/* Each of these returns the name of the source that it has started, or NULL. */
const char *rio_pmu_nmi_start(void);
void rio_pmu_nmi_stop(void);
const char *rio_timer_nmi_start(void);
void rio_timer_nmi_stop(void);

/* For an NMI source to say that @cpu has had another @milliseconds in which to run. */
void rio_watchdog_nmi(unsigned int cpu, unsigned int milliseconds);

#endif
