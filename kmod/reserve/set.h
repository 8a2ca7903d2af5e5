/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A reserve's set of mirrors, and the updates that keep their headers alike.
 *
 * @lock orders the updates, and is held across their I/O. The notifier for a
 * controller that is leaving must not wait for that I/O, and so does not take
 * it.
 */
#ifndef RIO_RESERVE_SET_H
#define RIO_RESERVE_SET_H

#include <linux/mutex.h>
#include <linux/notifier.h>
#include <linux/workqueue.h>

#include "safesync/dump.h"
#include "mirror.h"
#include "route.h"
#include "user.h"

struct rio_member {
	struct rio_reserve *reserve;
	struct rio_mirror mirror;
	struct rio_route route;
	unsigned int seat;		/* in the header's list of members */
	bool failed;
	bool unplugged;
	struct notifier_block bus_notifier;
};

struct rio_reserve {
	struct mutex lock;
	struct rio_header *newest;	/* the header that the next update writes */
	struct rio_dump_source source;
	struct rio_standby *standby;
	struct rio_bio_dump *bio_dump;
	struct rio_ring_io *ring_io;
	u64 ring_blocks;
	u64 smallest_blocks;		/* of any mirror */

	u64 generation;			/* every working mirror has this one, or a later */
	u64 cohort_generation;		/* the first that no failed mirror has */
	bool regrouping;		/* a mirror has failed, and those two do not show it yet */
	bool failure_unreported;	/* to the user */

	struct rio_reserve_user user;
	bool armed;
	bool monitored;
	struct delayed_work monitor;
	struct notifier_block power_notifier;

	unsigned int count;
	struct rio_member members[];
};

#define rio_for_each_member(member, reserve) \
	for (member = (reserve)->members; member < (reserve)->members + (reserve)->count; member++)

/* Call rio_reserve_update() afterwards, without dropping the lock. */
void rio_member_fail(struct rio_member *member, int error);
/* Takes the lock and does both, unless the member has failed already. */
void rio_member_drop(struct rio_member *member, int error);
bool rio_reserve_has_mirror(const struct rio_reserve *reserve);
/* Writes @newest, a generation on, to every mirror that works. Fails only if none does. */
int rio_reserve_update(struct rio_reserve *reserve);
/* Chooses a new nonce for the next dump, which voids any dump that the mirrors hold. */
int rio_reserve_renew(struct rio_reserve *reserve);

#endif
