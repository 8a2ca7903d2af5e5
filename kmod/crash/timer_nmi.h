/* SPDX-License-Identifier: GPL-2.0 */
/* The watchdog's NMI where there is no PMU, as in most virtual machines. */
#ifndef RIO_CRASH_TIMER_NMI_H
#define RIO_CRASH_TIMER_NMI_H

/* Returns the name of the source, or NULL if this machine has none that works. */
const char *rio_timer_nmi_start(void);
void rio_timer_nmi_stop(void);

#endif
