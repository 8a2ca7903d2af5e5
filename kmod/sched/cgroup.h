/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Keeps pinned inodes from filling a memory cgroup. Reclaim tells Rio when it
 * meets a registered page, but never meets a pinned inode, so Rio counts them.
 *
 * Each weighs the share of its cgroup's limit that it takes. The sum over all
 * cgroups bounds the share of any one, and needs no state for each.
 */
#ifndef RIO_CGROUP_H
#define RIO_CGROUP_H

#include <linux/atomic.h>

struct rio_fs;

struct rio_cgroup_load {
	atomic64_t added;
	s64 released;		/* as much of that as checkpoints have dealt with */
};

/* The caller has pinned an inode. */
void rio_cgroup_note_pin(struct rio_fs *fs);
/* Before it pins one. Waits for a checkpoint if too many are, and it has a limit. */
int rio_cgroup_throttle(struct rio_fs *fs);

#endif
