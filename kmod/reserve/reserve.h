/* SPDX-License-Identifier: GPL-2.0 */
/* A mount's reserve: its mirrors, their headers, and their place in safe sync. */
#ifndef RIO_RESERVE_H
#define RIO_RESERVE_H

#include <linux/types.h>
#include <linux/uuid.h>

#include "safesync/format.h"

struct fs_context;
struct rio_reserve;

/* What the header says about the mount that uses the reserve. */
struct rio_reserve_user {
	phys_addr_t registry;
	struct rio_ref lower_root;
	const char *lower_path;
	unsigned int checkpoint_seconds;
	/* Called once, in process context, when the last mirror has failed. */
	void (*lost)(void *context);
	void *context;
};

/* Claims and checks the mirrors, writing nothing. Explains a refusal to @fc. */
struct rio_reserve *rio_reserve_open(struct fs_context *fc, char *const *paths,
				     unsigned int count);
const uuid_t *rio_reserve_uuid(const struct rio_reserve *reserve);
/* The epoch of this mount: one more than the header's when it was opened. */
u64 rio_reserve_epoch(const struct rio_reserve *reserve);
/* How many registered pages every mirror can hold. */
u64 rio_reserve_capacity(const struct rio_reserve *reserve);

/* Marks the reserve as mounted. From here on a crash dumps the registry. */
int rio_reserve_arm(struct rio_reserve *reserve, const struct rio_reserve_user *user);
/* Says that every change made before @time is on the lower file system. Does not wait. */
void rio_reserve_note_checkpoint(struct rio_reserve *reserve, time64_t time);
/* Says that a remount has changed checkpoint=. Does not wait. */
void rio_reserve_note_interval(struct rio_reserve *reserve, unsigned int seconds);

/* Either ends rio_reserve_arm(). The registry must no longer change. */
int rio_reserve_mark_clean(struct rio_reserve *reserve);
int rio_reserve_save(struct rio_reserve *reserve);

void rio_reserve_close(struct rio_reserve *reserve);

/* For sysfs: a line "DEVICE DRIVER ok|failed" for each mirror, "- - absent" if missing. */
ssize_t rio_reserve_show_mirrors(struct rio_reserve *reserve, char *page);

#endif
