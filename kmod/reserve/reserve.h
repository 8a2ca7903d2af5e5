/* SPDX-License-Identifier: GPL-2.0 */
/* A mount's reserve, from its arming to its closing. open.h creates one. */
#ifndef RIO_RESERVE_RESERVE_H
#define RIO_RESERVE_RESERVE_H

#include <linux/types.h>
#include <linux/uuid.h>

#include "user.h"

struct rio_reserve;

const uuid_t *rio_reserve_uuid(const struct rio_reserve *reserve);
/* The epoch of this mount: one more than the header's when it was opened. */
u64 rio_reserve_epoch(const struct rio_reserve *reserve);
/* How many registered pages every mirror can hold. */
u64 rio_reserve_capacity(const struct rio_reserve *reserve);
/* The same if there were no ring, as in format 1. */
u64 rio_reserve_capacity_without_ring(const struct rio_reserve *reserve);
u64 rio_reserve_ring_blocks(const struct rio_reserve *reserve);
u64 rio_reserve_ring_nonce(const struct rio_reserve *reserve);

/* Whether every mirror has failed. */
bool rio_reserve_is_lost(const struct rio_reserve *reserve);
/* A generation that the header of every working mirror has reached; 0 until the reserve is armed. */
u64 rio_reserve_generation(const struct rio_reserve *reserve);
/* A generation that no mirror has reached which has failed so far; 0 if none has. May sleep. */
u64 rio_reserve_cohort_generation(struct rio_reserve *reserve);

/* Marks the reserve as mounted. From here on a crash dumps the registry. */
int rio_reserve_arm(struct rio_reserve *reserve, const struct rio_reserve_user *user);
/*
 * Makes replay start at the ring's position @tail, and says that the lower file
 * system has every change made before @time, unless that is 0. Fails only if no
 * mirror is left.
 */
int rio_reserve_move_tail(struct rio_reserve *reserve, u64 tail, u64 stamped_tail, time64_t time);

/*
 * An unmount undoes rio_reserve_arm() with one of these, once the registry has
 * stopped changing. The first says that there is nothing to replay. The second
 * dumps the registry, because the last checkpoint has failed.
 */
int rio_reserve_mark_clean(struct rio_reserve *reserve);
int rio_reserve_save(struct rio_reserve *reserve);

void rio_reserve_close(struct rio_reserve *reserve);

/* For sysfs: a line "DEVICE DRIVER ok|failed" for each mirror, "- - absent" if missing. */
ssize_t rio_reserve_show_mirrors(struct rio_reserve *reserve, char *page);

#endif
