// SPDX-License-Identifier: GPL-2.0
#include <linux/memcontrol.h>

#include "kmod/core/fs.h"

#define WHOLE_LIMIT	BIT_ULL(32)
#define KICK_LOAD	(WHOLE_LIMIT / 8)
#define WAIT_LOAD	(WHOLE_LIMIT / 4)

/* An inode with its dentry, and the lower ones, take up to a page. 0 without a limit. */
static u64 weight_of_pin(void)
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

static u64 load(const struct rio_fs *fs)
{
	const struct rio_cgroup_load *load = &fs->cgroup_load;

	return max(atomic64_read(&load->added) - READ_ONCE(load->released), 0LL);
}

void rio_cgroup_note_pin(struct rio_fs *fs)
{
	u64 weight = weight_of_pin();

	if (!weight)
		return;
	atomic64_add(weight, &fs->cgroup_load.added);
	if (load(fs) > KICK_LOAD)
		rio_checkpoint_kick(fs);
}

int rio_cgroup_throttle(struct rio_fs *fs)
{
	if (load(fs) <= WAIT_LOAD || !weight_of_pin())
		return 0;
	return rio_wait_for_checkpoint(fs, MAX_SCHEDULE_TIMEOUT);
}
