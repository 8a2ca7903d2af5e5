/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Keeps pinned inodes from filling a memory cgroup. Reclaim tells Rio when it
 * meets a registered page, but it never meets a pinned inode, so Rio counts
 * those itself.
 *
 * A pin weighs the fraction of its cgroup's limit that the inode takes up, and
 * the load is the sum of these weights over all cgroups. No single cgroup can
 * have more than that fraction pinned, so Rio needs no state for each.
 */
#ifndef RIO_SCHED_CGROUP_H
#define RIO_SCHED_CGROUP_H

#include <linux/types.h>

#include "kmod/core/fs.h"

/* Adds an inode that the current task has just pinned to the load. */
void rio_cgroup_note_pin(struct rio_fs *fs);
/* Before a task pins an inode: if it has a limit and the load is high, waits for a checkpoint. */
int rio_cgroup_throttle(struct rio_fs *fs);

/* A checkpoint reads the total so far when it starts, and releases that much when it ends. */
s64 rio_cgroup_load_added(struct rio_fs *fs);
void rio_cgroup_release_load(struct rio_fs *fs, s64 added);

#endif
