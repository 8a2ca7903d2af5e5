// SPDX-License-Identifier: GPL-2.0
#include <linux/memcontrol.h>

#include "kmod/core/fs.h"
#include "cgroup.h"
#include "sched.h"

#define WHOLE_LIMIT	BIT_ULL(32)
#define KICK_LOAD	(WHOLE_LIMIT / 8)
#define WAIT_LOAD	(WHOLE_LIMIT / 4)

/*
 * Rio's inode and dentry and the lower ones take up to a page between them.
 * Returns one page as a fraction of the current task's limit, or 0 if it has
 * none.
 */
static u64 rio_cgroup_pin_weight(void)
{
	unsigned long limit = PAGE_COUNTER_MAX;
#ifdef CONFIG_MEMCG
	struct mem_cgroup *memcg = get_mem_cgroup_from_mm(current->mm);
	struct page_counter *counter;

	for (counter = memcg ? &memcg->memory : NULL; counter; counter = counter->parent)
		limit = min(limit, READ_ONCE(counter->max));
	mem_cgroup_put(memcg);
#endif
	return WHOLE_LIMIT / (limit ?: 1);
}

s64 rio_cgroup_load_added(struct rio_fs *fs)
{
	return atomic64_read(&fs->sched->cgroup_load_added);
}

void rio_cgroup_release_load(struct rio_fs *fs, s64 added)
{
	WRITE_ONCE(fs->sched->cgroup_load_released, added);
}

static u64 rio_cgroup_load(struct rio_fs *fs)
{
	return max(rio_cgroup_load_added(fs) - READ_ONCE(fs->sched->cgroup_load_released), 0LL);
}

void rio_cgroup_note_pin(struct rio_fs *fs)
{
	u64 weight = rio_cgroup_pin_weight();

	if (!weight)
		return;
	atomic64_add(weight, &fs->sched->cgroup_load_added);
	if (rio_cgroup_load(fs) > KICK_LOAD)
		rio_sched_kick(fs);
}

int rio_cgroup_throttle(struct rio_fs *fs)
{
	if (rio_cgroup_load(fs) <= WAIT_LOAD || !rio_cgroup_pin_weight())
		return 0;
	return rio_wait_for_checkpoint(fs, MAX_SCHEDULE_TIMEOUT);
}
