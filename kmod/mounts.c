// SPDX-License-Identifier: GPL-2.0
#define pr_fmt(fmt) "rio: " fmt

#include <linux/fs_context.h>
#include <linux/suspend.h>

#include "kmod/core/fs.h"
#include "kmod/dirty/exposure.h"
#include "kmod/sched/sched.h"
#include "mounts.h"

static LIST_HEAD(mounts);
static DEFINE_MUTEX(mounts_lock);
static bool suspending;

static bool rio_directories_overlap(struct dentry *a, struct dentry *b)
{
	return a->d_sb == b->d_sb && (is_subdir(a, b) || is_subdir(b, a));
}

int rio_mounts_add(struct rio_fs *fs, struct fs_context *fc)
{
	struct rio_fs *other;
	int err = 0;

	mutex_lock(&mounts_lock);
	list_for_each_entry(other, &mounts, mounts) {
		if (rio_directories_overlap(fs->lower.dentry, other->lower.dentry)) {
			errorfc(fc, "the lower directory overlaps %s, which is under Rio already; bind-mount that mount instead",
				other->options.lowerdir);
			err = -EBUSY;
			break;
		}
	}
	if (!err) {
		assign_bit(RIO_SUSPENDING, &fs->write_through, suspending);
		list_add(&fs->mounts, &mounts);
	}
	mutex_unlock(&mounts_lock);
	return err;
}

void rio_mounts_remove(struct rio_fs *fs)
{
	mutex_lock(&mounts_lock);
	list_del_init(&fs->mounts);
	mutex_unlock(&mounts_lock);
}

static int rio_empty_for_suspend(struct rio_fs *fs)
{
	unsigned int i;

	for (i = 0; i < RIO_EMPTYING_TRIES && !rio_is_clean(fs); i++) {
		rio_drain_page_batches();
		rio_sync(fs);
	}
	if (rio_is_clean(fs))
		return 0;
	pr_err("refusing to suspend: changes to %s are only in RAM, in pinned pages or after an error\n",
	       fs->options.lowerdir);
	return -EBUSY;
}

static int rio_set_suspending(bool value)
{
	struct rio_fs *fs;
	int err = 0;

	mutex_lock(&mounts_lock);
	suspending = value;
	list_for_each_entry(fs, &mounts, mounts)
		assign_bit(RIO_SUSPENDING, &fs->write_through, value);
	smp_mb();			/* see rio_writes_through() */
	list_for_each_entry(fs, &mounts, mounts)
		if (value && !err)
			err = rio_empty_for_suspend(fs);
	mutex_unlock(&mounts_lock);
	return err;
}

static int rio_mounts_power_event(struct notifier_block *block, unsigned long event, void *unused)
{
	bool prepare = event == PM_SUSPEND_PREPARE || event == PM_HIBERNATION_PREPARE ||
		       event == PM_RESTORE_PREPARE;
	int err = rio_set_suspending(prepare);

	/* When a notifier refuses, only those before it get the event that ends the suspend. */
	if (err)
		rio_set_suspending(false);
	return notifier_from_errno(err);
}

static struct notifier_block power_notifier = { .notifier_call = rio_mounts_power_event };

int rio_mounts_init(void)
{
	return register_pm_notifier(&power_notifier);
}

void rio_mounts_exit(void)
{
	unregister_pm_notifier(&power_notifier);
}
