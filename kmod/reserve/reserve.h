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

/* Marks the reserve as mounted. From here on a crash dumps the registry. */
int rio_reserve_arm(struct rio_reserve *reserve, const struct rio_reserve_user *user);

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
