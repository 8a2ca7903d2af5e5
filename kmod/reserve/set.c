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
		if (!READ_ONCE(member->failed))
			seats |= BIT(member->seat);
	}
	return seats;
}

bool rio_reserve_has_mirror(const struct rio_reserve *reserve)
{
	return rio_working_seats(reserve);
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
	reserve->failure_unreported = true;
	WRITE_ONCE(reserve->regrouping, true);
	/* A commit that leaves this mirror out must then wait for the others' new headers. */
	smp_store_release(&member->failed, true);
	pr_err("rio: reserve %pU: mirror %pg has failed (%pe), %u left\n", reserve->source.uuid,
	       member->mirror.claim.bdev, ERR_PTR(error), hweight32(rio_working_seats(reserve)));
	if (rio_reserve_has_mirror(reserve) || error == -ENOSPC || error == -EROFS)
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
	member->mirror.has_twin = rio_working_seats(member->reserve) != BIT(member->seat);
	return rio_mirror_write_header(&member->mirror);
}

static void rio_reserve_publish_generation(struct rio_reserve *reserve)
{
	WRITE_ONCE(reserve->generation, le64_to_cpu(reserve->newest->generation));
	if (reserve->regrouping)
		WRITE_ONCE(reserve->cohort_generation, reserve->generation);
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

	if (cohort)
		rio_reserve_publish_generation(reserve);
	/* Pairs with rio_reserve_cohort_generation(). */
	smp_store_release(&reserve->regrouping, false);
	return cohort ? 0 : -EIO;
}

void rio_member_drop(struct rio_member *member, int error)
{
	struct rio_reserve *reserve = member->reserve;

	mutex_lock(&reserve->lock);
	if (!member->failed) {
		rio_member_fail(member, error);
		rio_reserve_update(reserve);
	}
	mutex_unlock(&reserve->lock);
}

int rio_reserve_renew(struct rio_reserve *reserve)
{
	reserve->source.nonce = get_random_u64();
	reserve->newest->nonce = cpu_to_le64(reserve->source.nonce);
	rio_standby_set_source(reserve->standby, &reserve->source);
	return rio_reserve_update(reserve);
}
