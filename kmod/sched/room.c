// SPDX-License-Identifier: GPL-2.0
#include "kmod/core/fs.h"
#include "kmod/core/inode.h"
#include "kmod/core/trace.h"
#include "kmod/mem/registry.h"
#include "epochs.h"
#include "room.h"
#include "sched.h"

/* These are all fractions: of the registry, of the registry and the ring, and of the ring. */
#define HEAVY_SHARE	32
#define KEPT_SHARE	16
#define SLACK_SHARE	12

/*
 * While a file cannot be written, the room that is kept from heavy writers may
 * be all that there is.
 */
static bool rio_is_heavy(struct inode *inode)
{
	struct rio_fs *fs = RIO_FS(inode);

	return atomic_long_read(&RIO_I(inode)->registered) >
	       rio_registry_limit(&fs->registry) / HEAVY_SHARE && !rio_checkpoint_error(fs);
}

static long rio_share_of(long room, bool heavy)
{
	return heavy ? room - room / KEPT_SHARE : room;
}

static long rio_pins(struct rio_fs *fs)
{
	return READ_ONCE(fs->sched->pinned_count);
}

static bool rio_registry_has_room(struct rio_fs *fs, bool heavy)
{
	return rio_registry_used(&fs->registry) + atomic_long_read(&fs->copied_out) <
	       rio_share_of(rio_registry_limit(&fs->registry), heavy);
}

/* A pinned inode and the lower one take up to a page between them. */
static bool rio_pins_have_room(struct rio_fs *fs)
{
	return rio_pins(fs) < rio_registry_limit(&fs->registry);
}

/*
 * How many blocks of the ring may be used or charged. The rest is for logging
 * everything in the registry again, and the slack for calls that have been let
 * in already and cannot fail.
 */
static long rio_ring_limit(struct rio_fs *fs)
{
	long blocks = fs->epochs->blocks, pages = rio_registry_used(&fs->registry);

	return blocks - blocks / SLACK_SHARE - (pages + pages / 32 + rio_pins(fs) / 4);
}

static bool rio_ring_is_below(struct rio_fs *fs, long blocks, u64 epochs)
{
	return rio_ring_used(fs) + rio_ring_charged(fs) < blocks &&
	       rio_open_epoch(fs) < READ_ONCE(fs->epochs->first_live) + epochs;
}

bool rio_ring_is_crowded(struct rio_fs *fs)
{
	return !rio_ring_is_below(fs, rio_ring_limit(fs) / 2, RIO_MAX_LIVE_EPOCHS / 2);
}

bool rio_memory_is_full(struct rio_fs *fs)
{
	return rio_registry_full(&fs->registry) || !rio_pins_have_room(fs);
}

static bool rio_checkpoint_has_left_room(struct inode *inode, unsigned int needs)
{
	struct rio_fs *fs = RIO_FS(inode);
	bool heavy = rio_is_heavy(inode);

	if (needs & RIO_NEED_RING &&
	    !rio_ring_is_below(fs, rio_share_of(rio_ring_limit(fs), heavy), RIO_MAX_LIVE_EPOCHS))
		return false;
	if (needs & RIO_NEED_PAGE && !rio_registry_has_room(fs, heavy))
		return false;
	return !(needs & RIO_NEED_PIN) || rio_pins_have_room(fs);
}

/* Whether more than one in @parts of the backlog that an fsync should have to carry is there. */
static bool rio_backlog_exceeds(struct rio_fs *fs, long parts)
{
	return READ_ONCE(fs->options.fsync_disk) &&
	       rio_ring_charged(fs) > READ_ONCE(fs->epochs->backlog) / parts;
}

static bool rio_backlog_is_full(struct rio_fs *fs, unsigned int needs)
{
	return needs & RIO_NEED_PAGE && rio_backlog_exceeds(fs, 1);
}

bool rio_has_room(struct inode *inode, unsigned int needs)
{
	return rio_checkpoint_has_left_room(inode, needs) &&
	       !rio_backlog_is_full(RIO_FS(inode), needs);
}

void rio_kick_if_crowded(struct rio_fs *fs)
{
	long half = rio_registry_limit(&fs->registry) / 2;

	/* Each checkpoint logs a failed file again, so then only those who must wait ask for one. */
	if ((rio_pins(fs) > half || rio_registry_used(&fs->registry) > half ||
	     rio_ring_is_crowded(fs)) && !rio_checkpoint_error(fs))
		rio_sched_kick_for_room(fs);
	if (rio_backlog_exceeds(fs, 2))
		rio_epochs_kick(fs);
}

static int rio_wait_for_step(struct inode *inode, unsigned int needs)
{
	struct rio_fs *fs = RIO_FS(inode);
	unsigned long steps = rio_sched_steps(fs);
	int err;

	if (!rio_checkpoint_has_left_room(inode, needs))
		rio_sched_kick_for_room(fs);
	else if (rio_backlog_is_full(fs, needs))
		rio_epochs_kick(fs);
	else
		return 0;
	err = rio_sched_wait_for_step(fs, steps);
	if (err)
		return err;
	return rio_has_room(inode, needs) ? 0 : rio_file_error(inode) ?: rio_full_error(fs);
}

int rio_wait_for_room(struct inode *inode, unsigned int needs)
{
	struct rio_fs *fs = RIO_FS(inode);
	int err = 0;

	if (rio_has_room(inode, needs))
		return 0;
	atomic_long_inc(&fs->stats.throttles);
	trace_rio_throttle_begin(fs, rio_pins(fs));
	while (!err && !rio_has_room(inode, needs))
		err = rio_wait_for_step(inode, needs);
	trace_rio_throttle_end(fs, err);
	return err;
}
