/* SPDX-License-Identifier: GPL-2.0 */
/* The watchdog's NMI from a cycle counter on each CPU, where there is a PMU. */
#ifndef RIO_CRASH_PMU_NMI_H
#define RIO_CRASH_PMU_NMI_H

#include <linux/types.h>

/* Returns the name of the source, or NULL if this machine has none that works. */
const char *rio_pmu_nmi_start(void);
void rio_pmu_nmi_stop(void);
/* For an NMI on this CPU that nobody has claimed: whether it may be our counter's. */
bool rio_pmu_explains_nmi(void);

#endif
