/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Watches over the mirrors of a mounted reserve. They may see no I/O for a long
 * time while changes in RAM depend on them.
 */
#ifndef RIO_RESERVE_MONITOR_H
#define RIO_RESERVE_MONITOR_H

struct rio_reserve;

/* Between these two, a controller that leaves the machine is taken out of safe sync's plan. */
void rio_monitor_init(struct rio_reserve *reserve);
void rio_monitor_exit(struct rio_reserve *reserve);
/* Between these two, each mirror is checked every few seconds. */
void rio_monitor_start(struct rio_reserve *reserve);
void rio_monitor_stop(struct rio_reserve *reserve);

/* Says that a remount has changed checkpoint=. Does not wait. */
void rio_reserve_note_interval(struct rio_reserve *reserve, unsigned int seconds);

#endif
