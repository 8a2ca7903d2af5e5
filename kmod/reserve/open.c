// SPDX-License-Identifier: GPL-2.0
#include <linux/fs_context.h>
#include <linux/slab.h>

#include "kmod/crash/image.h"
#include "kmod/crash/standby.h"
#include "safesync/plan.h"
#include "bio_dump.h"
#include "mirror.h"
#include "monitor.h"
#include "open.h"
#include "refusal.h"
#include "reserve.h"
#include "ring_io.h"
#include "route.h"
#include "set.h"

static const struct rio_header *rio_find_newest_header(const struct rio_reserve *reserve)
{
	const struct rio_header *newest = reserve->members[0].mirror.header;
	const struct rio_member *member;

	rio_for_each_member(member, reserve) {
		if (le64_to_cpu(member->mirror.header->generation) >
		    le64_to_cpu(newest->generation))
			newest = member->mirror.header;
	}
	return newest;
}

/* Finds the mirror in the newest header's list of members, and checks that it is up to date. */
static int rio_member_find_seat(struct rio_member *member, unsigned long *taken,
				struct rio_refusal *refusal)
{
	const struct rio_header *newest = member->reserve->newest;
	const struct rio_header *header = member->mirror.header;
	unsigned int seat = 0;

	if (memcmp(header->uuid, newest->uuid, sizeof(header->uuid)))
		return rio_refuse(refusal, -EINVAL,
				  "is not a mirror of reserve %pU; name the mirrors of one reserve only",
				  newest->uuid);

	while (seat < RIO_MAX_MIRRORS &&
	       memcmp(newest->members[seat], header->member, sizeof(header->member)))
		seat++;
	if (seat == RIO_MAX_MIRRORS || !(le32_to_cpu(newest->cohort) & BIT(seat)))
		return rio_refuse(refusal, -ESTALE,
				  "is a mirror that has missed updates; mount with mount.rio, which brings it up to date");
	if (__test_and_set_bit(seat, taken))
		return rio_refuse(refusal, -EINVAL,
				  "is a copy of another of the mirrors; detach one of the two");
	member->seat = seat;
	return 0;
}

static int rio_explain_refusal(struct fs_context *fc, const char *path, int error,
			       const struct rio_refusal *refusal)
{
	errorfc(fc, "reserve %s %s", path, refusal->text);
	return error;
}

/*
 * The ring is laid out for the mirrors that are present, so that a position
 * means the same block on each. Nothing is written until the reserve is armed.
 */
static void rio_reserve_lay_out(struct rio_reserve *reserve)
{
	struct rio_member *member;

	reserve->smallest_blocks = U64_MAX;
	rio_for_each_member(member, reserve)
		reserve->smallest_blocks = min(reserve->smallest_blocks,
					       le64_to_cpu(member->mirror.header->blocks));
	reserve->ring_blocks = rio_ring_blocks(reserve->smallest_blocks);
	rio_for_each_member(member, reserve)
		member->mirror.header->log_start = cpu_to_le64(RIO_LOG_START + reserve->ring_blocks);
}

static int rio_reserve_open_members(struct rio_reserve *reserve, struct fs_context *fc,
				    char *const *paths)
{
	struct rio_refusal refusal;
	unsigned long seats = 0;
	int error;

	for (unsigned int i = 0; i < reserve->count; i++) {
		struct rio_member *member = &reserve->members[i];

		member->reserve = reserve;
		error = rio_mirror_open(&member->mirror, paths[i], &refusal);
		if (error)
			return rio_explain_refusal(fc, paths[i], error, &refusal);
	}

	rio_reserve_lay_out(reserve);
	reserve->newest = kmemdup(rio_find_newest_header(reserve), sizeof(*reserve->newest),
				  GFP_KERNEL);
	if (!reserve->newest)
		return -ENOMEM;
	for (unsigned int i = 0; i < reserve->count; i++) {
		struct rio_member *member = &reserve->members[i];

		error = rio_route_find(&member->route, &member->mirror, &refusal);
		if (!error)
			error = rio_member_find_seat(member, &seats, &refusal);
		if (error)
			return rio_explain_refusal(fc, paths[i], error, &refusal);
	}
	return 0;
}

static void rio_reserve_describe_source(struct rio_reserve *reserve)
{
	struct rio_dump_source *source = &reserve->source;
	const struct rio_member *member;

	memcpy(source->uuid, reserve->newest->uuid, sizeof(source->uuid));
	source->capacity = RIO_REGISTRY_ENTRIES;
	rio_for_each_member(member, reserve) {
		source->epoch = max(source->epoch, le64_to_cpu(member->mirror.header->epoch) + 1);
		source->capacity = min(source->capacity, rio_mirror_capacity(&member->mirror));
	}
}

static int rio_reserve_prepare_dumps(struct rio_reserve *reserve)
{
	const struct rio_mirror_plan *plans[RIO_MAX_MIRRORS];
	struct rio_standby *standby;

	rio_reserve_describe_source(reserve);
	reserve->bio_dump = rio_bio_dump_alloc();
	if (!reserve->bio_dump)
		return -ENOMEM;

	for (unsigned int i = 0; i < reserve->count; i++)
		plans[i] = &reserve->members[i].route.plan;
	standby = rio_standby_create(plans, reserve->count);
	if (IS_ERR(standby))
		return PTR_ERR(standby);
	reserve->standby = standby;
	rio_monitor_init(reserve);
	return 0;
}

/* What cannot work must fail now, and not for the first time in a crash. */
static int rio_reserve_rehearse(struct rio_reserve *reserve, struct fs_context *fc,
				char *const *paths)
{
	struct rio_results results = rio_standby_run(reserve->standby, RIO_REHEARSAL);

	for (unsigned int i = 0; i < reserve->count; i++) {
		enum rio_outcome outcome = rio_mirror_outcome(&results, i);

		if (outcome != RIO_DONE) {
			errorfc(fc, "reserve %s is on a controller that safe sync cannot drive: %s; use another",
				paths[i], rio_outcome_text(outcome));
			return -EOPNOTSUPP;
		}
	}
	return 0;
}

struct rio_reserve *rio_reserve_open(struct fs_context *fc, char *const *paths,
				     unsigned int count)
{
	const char *obstacle = rio_standby_obstacle();
	struct rio_reserve *reserve;
	int error;

	if (obstacle)
		return ERR_PTR(invalfc(fc, "safe sync cannot run on this machine: %s", obstacle));
	if (!count || count > RIO_MAX_MIRRORS)
		return ERR_PTR(invalfc(fc, "give reserve=DEVICE once for each of 1 to %u mirrors",
				       RIO_MAX_MIRRORS));

	reserve = kzalloc(struct_size(reserve, members, count), GFP_KERNEL);
	if (!reserve)
		return ERR_PTR(-ENOMEM);
	mutex_init(&reserve->lock);
	reserve->count = count;

	error = rio_reserve_open_members(reserve, fc, paths);
	if (!error)
		error = rio_ring_io_create(reserve);
	if (!error)
		error = rio_reserve_prepare_dumps(reserve);
	if (!error)
		error = rio_reserve_rehearse(reserve, fc, paths);
	if (error) {
		rio_reserve_close(reserve);
		return ERR_PTR(error);
	}
	return reserve;
}
