// SPDX-License-Identifier: GPL-2.0
#include <linux/random.h>
#include <linux/slab.h>
#include <linux/sysfs.h>

#include "kmod/crash/armed.h"
#include "kmod/crash/image.h"
#include "kmod/crash/standby.h"
#include "safesync/disk.h"
#include "safesync/format.h"
#include "bio_dump.h"
#include "mirror.h"
#include "monitor.h"
#include "reserve.h"
#include "ring_io.h"
#include "route.h"
#include "set.h"
#include "user.h"

const uuid_t *rio_reserve_uuid(const struct rio_reserve *reserve)
{
	return (const uuid_t *)reserve->source.uuid;
}

u64 rio_reserve_epoch(const struct rio_reserve *reserve)
{
	return reserve->source.epoch;
}

u64 rio_reserve_capacity(const struct rio_reserve *reserve)
{
	return reserve->source.capacity;
}

u64 rio_reserve_capacity_without_ring(const struct rio_reserve *reserve)
{
	return rio_log_capacity(reserve->smallest_blocks - RIO_LOG_START);
}

u64 rio_reserve_ring_blocks(const struct rio_reserve *reserve)
{
	return reserve->ring_blocks;
}

u64 rio_reserve_ring_nonce(const struct rio_reserve *reserve)
{
	return le64_to_cpu(reserve->newest->ring_nonce);
}

bool rio_reserve_is_lost(const struct rio_reserve *reserve)
{
	return !rio_reserve_has_mirror(reserve);
}

u64 rio_reserve_generation(const struct rio_reserve *reserve)
{
	return READ_ONCE(reserve->generation);
}

u64 rio_reserve_cohort_generation(struct rio_reserve *reserve)
{
	u64 generation;

	/* Pairs with rio_reserve_update(). */
	if (!smp_load_acquire(&reserve->regrouping))
		return READ_ONCE(reserve->cohort_generation);
	mutex_lock(&reserve->lock);
	generation = reserve->cohort_generation;
	mutex_unlock(&reserve->lock);
	return generation;
}

/* This also converts a reserve of format 1, which is clean and so holds nothing to keep. */
static void rio_header_start_ring(struct rio_header *header, u64 blocks)
{
	header->version = cpu_to_le32(RIO_FORMAT_VERSION);
	header->ring_start = cpu_to_le64(RIO_LOG_START);
	header->ring_blocks = cpu_to_le64(blocks);
	header->ring_nonce = cpu_to_le64(get_random_u64());
	header->ring_tail = 0;
	header->stamped_tail = 0;
}

static void rio_header_describe_mount(struct rio_header *header,
				      const struct rio_reserve_user *user, u64 epoch)
{
	header->state = cpu_to_le32(RIO_STATE_MOUNTED);
	header->epoch = cpu_to_le64(epoch);
	header->checkpoint_seconds = cpu_to_le32(user->checkpoint_seconds);
	header->mount_time = cpu_to_le64(ktime_get_real_seconds());
	header->alive_time = header->mount_time;
	header->lower_root = user->lower_root;
	strscpy_pad(header->lower_path, user->lower_path, sizeof(header->lower_path));
}

static void rio_reserve_disarm(struct rio_reserve *reserve)
{
	if (reserve->armed)
		rio_disarm_plan(rio_standby_plan(reserve->standby));
	reserve->armed = false;
}

int rio_reserve_arm(struct rio_reserve *reserve, const struct rio_reserve_user *user)
{
	int error = rio_arm_plan(rio_standby_plan(reserve->standby));

	if (error)
		return error;
	reserve->armed = true;
	reserve->user = *user;
	reserve->source.registry = user->registry;

	mutex_lock(&reserve->lock);
	rio_header_describe_mount(reserve->newest, user, reserve->source.epoch);
	rio_header_start_ring(reserve->newest, reserve->ring_blocks);
	error = rio_reserve_renew(reserve);
	mutex_unlock(&reserve->lock);

	if (error)
		rio_reserve_disarm(reserve);
	else
		rio_monitor_start(reserve);
	return error;
}

int rio_reserve_move_tail(struct rio_reserve *reserve, u64 tail, u64 stamped_tail, time64_t time)
{
	struct rio_header *header = reserve->newest;
	int error = 0;

	mutex_lock(&reserve->lock);
	time = time ?: le64_to_cpu(header->alive_time);
	if (le64_to_cpu(header->ring_tail) != tail || le64_to_cpu(header->alive_time) != time) {
		header->ring_tail = cpu_to_le64(tail);
		header->stamped_tail = cpu_to_le64(stamped_tail);
		header->alive_time = cpu_to_le64(time);
		error = rio_reserve_update(reserve);
	}
	mutex_unlock(&reserve->lock);
	return error;
}

int rio_reserve_mark_clean(struct rio_reserve *reserve)
{
	int error;

	rio_monitor_stop(reserve);
	mutex_lock(&reserve->lock);
	reserve->newest->state = cpu_to_le32(RIO_STATE_CLEAN);
	reserve->newest->alive_time = cpu_to_le64(ktime_get_real_seconds());
	error = rio_reserve_update(reserve);
	mutex_unlock(&reserve->lock);
	rio_reserve_disarm(reserve);
	return error;
}

/*
 * Dumps to the mirrors that work, or to the @failed_ones. Those are a last
 * resort, because replay accepts a failed mirror only if it was the last to
 * fail.
 */
static bool rio_reserve_dump_to_members(struct rio_reserve *reserve, bool failed_ones,
					time64_t time)
{
	struct rio_member *member;
	bool saved = false;

	rio_for_each_member(member, reserve) {
		enum rio_outcome outcome;

		/* The block layer would warn of a write to a read-only device, and then do it. */
		if (member->failed != failed_ones || bdev_read_only(member->mirror.claim.bdev))
			continue;
		outcome = rio_bio_dump_run(reserve->bio_dump, &member->mirror, &reserve->source,
					   time);
		if (outcome == RIO_DONE)
			saved = true;
		else
			pr_err("rio: reserve %pU: no dump on mirror %pg: %s\n",
			       reserve->source.uuid, member->mirror.claim.bdev,
			       rio_outcome_text(outcome));
	}
	return saved;
}

int rio_reserve_save(struct rio_reserve *reserve)
{
	time64_t time = ktime_get_real_seconds() + 1;
	bool saved;

	rio_monitor_stop(reserve);
	saved = rio_reserve_dump_to_members(reserve, false, time);
	if (!saved)
		saved = rio_reserve_dump_to_members(reserve, true, time);
	rio_reserve_disarm(reserve);
	return saved ? 0 : -EIO;
}

void rio_reserve_close(struct rio_reserve *reserve)
{
	struct rio_member *member;

	if (reserve->standby) {
		rio_monitor_exit(reserve);
		rio_reserve_disarm(reserve);
		rio_standby_destroy(reserve->standby);
	}
	rio_ring_io_destroy(reserve);
	rio_bio_dump_free(reserve->bio_dump);
	rio_for_each_member(member, reserve) {
		rio_route_release(&member->route);
		rio_mirror_close(&member->mirror);
	}
	kfree(reserve->newest);
	kfree(reserve);
}

ssize_t rio_reserve_show_mirrors(struct rio_reserve *reserve, char *page)
{
	const struct rio_member *member;
	unsigned long present = 0;
	int length = 0;

	rio_for_each_member(member, reserve) {
		length += sysfs_emit_at(page, length, "/dev/%pg %s %s\n", member->mirror.claim.bdev,
					rio_route_driver(&member->route),
					READ_ONCE(member->failed) ? "failed" : "ok");
		__set_bit(member->seat, &present);
	}
	for (unsigned int seat = 0; seat < RIO_MAX_MIRRORS; seat++) {
		if (!test_bit(seat, &present) &&
		    !uuid_is_null((const uuid_t *)reserve->newest->members[seat]))
			length += sysfs_emit_at(page, length, "- - absent\n");
	}
	return length;
}
