/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Watches over the mirrors of a mounted reserve, which otherwise see no I/O
 * until a crash, and keeps their headers up to date.
 */
#ifndef RIO_RESERVE_MONITOR_H
#define RIO_RESERVE_MONITOR_H

#include <linux/time64.h>

struct rio_reserve;

/* Between these two, a controller that leaves the machine is taken out of safe sync's plan. */
void rio_monitor_init(struct rio_reserve *reserve);
void rio_monitor_exit(struct rio_reserve *reserve);
/* Between these two, each mirror is checked every few seconds. */
void rio_monitor_start(struct rio_reserve *reserve);
void rio_monitor_stop(struct rio_reserve *reserve);

/* Says that every change made before @time is on the lower file system. Does not wait. */
void rio_reserve_note_checkpoint(struct rio_reserve *reserve, time64_t time);
/* Says that a remount has changed checkpoint=. Does not wait. */
void rio_reserve_note_interval(struct rio_reserve *reserve, unsigned int seconds);

#endif
