// SPDX-License-Identifier: GPL-2.0
#include <linux/random.h>

#include "kmod/crash/standby.h"
#include "safesync/plan.h"
#include "mirror.h"
#include "set.h"

static u32 rio_working_seats(const struct rio_reserve *reserve)
{
	const struct rio_member *member;
	u32 seats = 0;

	rio_for_each_member(member, reserve) {
		if (!member->failed)
			seats |= BIT(member->seat);
	}
	return seats;
}

bool rio_reserve_is_lost(const struct rio_reserve *reserve)
{
	return !rio_working_seats(reserve);
}

/*
 * A failed mirror leaves safe sync's plan. The last one stays, since a crash
 * has nothing better to try, unless it has shrunk or been made read-only and so
 * is no longer ours to write.
 */
void rio_member_fail(struct rio_member *member, int error)
{
	struct rio_reserve *reserve = member->reserve;

	lockdep_assert_held(&reserve->lock);
	WRITE_ONCE(member->failed, true);
	pr_err("rio: reserve %pU: mirror %pg has failed (%pe), %u left\n", reserve->source.uuid,
	       member->mirror.claim.bdev, ERR_PTR(error), hweight32(rio_working_seats(reserve)));
	if (!rio_reserve_is_lost(reserve) || error == -ENOSPC || error == -EROFS)
		rio_standby_drop_mirror(reserve->standby, member - reserve->members);
}

static int rio_member_update(struct rio_member *member)
{
	const struct rio_mirror_plan *own = &member->route.plan;
	struct rio_header *header = member->mirror.header;

	*header = *member->reserve->newest;
	memcpy(header->member, own->member, sizeof(header->member));
	header->blocks = cpu_to_le64(own->blocks);
	header->log_start = cpu_to_le64(own->log_start);
	return rio_mirror_write_header(&member->mirror);
}

/* If a mirror fails on the way, the rest get a further update that leaves it out. */
int rio_reserve_update(struct rio_reserve *reserve)
{
	struct rio_member *member;
	u32 cohort;

	lockdep_assert_held(&reserve->lock);
	do {
		cohort = rio_working_seats(reserve);
		reserve->newest->cohort = cpu_to_le32(cohort);
		le64_add_cpu(&reserve->newest->generation, 1);
		rio_for_each_member(member, reserve) {
			int error = member->failed ? 0 : rio_member_update(member);

			if (error)
				rio_member_fail(member, error);
		}
	} while (cohort != rio_working_seats(reserve));
	return cohort ? 0 : -EIO;
}

int rio_reserve_renew(struct rio_reserve *reserve)
{
	reserve->source.nonce = get_random_u64();
	reserve->newest->nonce = cpu_to_le64(reserve->source.nonce);
	rio_standby_set_source(reserve->standby, &reserve->source);
	return rio_reserve_update(reserve);
}
