/* SPDX-License-Identifier: GPL-2.0 */
/* Finds a CPU that has stopped scheduling, and then dumps and panics. */
#ifndef RIO_CRASH_HEARTBEAT_H
#define RIO_CRASH_HEARTBEAT_H

/* How long a CPU may go without scheduling; 0 for ever. */
void rio_heartbeat_set_timeout(unsigned int seconds);

/* For CPU hotplug, which calls them on @cpu itself. */
int rio_heartbeat_start(unsigned int cpu);
int rio_heartbeat_stop(unsigned int cpu);

/* Around code that holds the CPUs on purpose. */
void rio_heartbeat_pause(void);
void rio_heartbeat_resume(void);

/* For an NMI source to say that @cpu has had another @milliseconds in which to run. */
void rio_heartbeat_nmi(unsigned int cpu, unsigned int milliseconds);

#endif
