// SPDX-License-Identifier: GPL-2.0
#include <linux/completion.h>
#include <linux/kobject.h>
#include <linux/slab.h>
#include <linux/sysfs.h>

#include "kmod/core/fs.h"
#include "kmod/crash/watchdog.h"
#include "kmod/mem/pool.h"
#include "kmod/mem/protect.h"
#include "kmod/mem/registry.h"
#include "kmod/reserve/reserve.h"
#include "kmod/sched/epochs.h"
#include "kmod/sched/sched.h"
#include "safesync/format.h"
#include "sysfs.h"

struct rio_sysfs {
	struct kobject kobject;
	struct completion released;
	struct rio_fs *fs;
};

static struct kobject *rio_kobject;

static struct rio_fs *fs_of(struct kobject *kobject)
{
	return container_of(kobject, struct rio_sysfs, kobject)->fs;
}

#define MODULE_VALUE(name, format, value)						\
static ssize_t name##_show(struct kobject *kobject, struct kobj_attribute *attr, char *page)	\
{											\
	return sysfs_emit(page, format "\n", value);					\
}											\
static struct kobj_attribute name##_attribute = __ATTR_RO(name)

#define MOUNT_VALUE(name, format, value)						\
static ssize_t name##_show(struct kobject *kobject, struct kobj_attribute *attr, char *page)	\
{											\
	struct rio_fs *fs = fs_of(kobject);						\
											\
	return sysfs_emit(page, format "\n", value);					\
}											\
static struct kobj_attribute name##_attribute = __ATTR_RO(name)

MODULE_VALUE(format_version, "%d", RIO_FORMAT_VERSION);
MODULE_VALUE(watchdog, "%s", rio_watchdog_source());
MODULE_VALUE(protected_pages, "%ld", rio_protected_pages());
MODULE_VALUE(shootdowns, "%ld", rio_shootdowns());
MODULE_VALUE(windows, "%lu", rio_window_flushes());

static struct attribute *module_attributes[] = {
	&format_version_attribute.attr,
	&watchdog_attribute.attr,
	&protected_pages_attribute.attr,
	&shootdowns_attribute.attr,
	&windows_attribute.attr,
	NULL
};

static const struct attribute_group module_group = { .attrs = module_attributes };

MOUNT_VALUE(uuid, "%pU", rio_reserve_uuid(fs->reserve));
MOUNT_VALUE(dirty_bytes, "%ld", rio_registry_used(&fs->registry) << PAGE_SHIFT);
MOUNT_VALUE(dirty_seconds, "%lu", rio_dirty_seconds(fs));
MOUNT_VALUE(max_dirty_bytes, "%ld", rio_registry_limit(&fs->registry) << PAGE_SHIFT);
MOUNT_VALUE(reserve_bytes, "%llu", rio_reserve_capacity(fs->reserve) << PAGE_SHIFT);
MOUNT_VALUE(checkpoints, "%ld", atomic_long_read(&fs->stats.checkpoints));
MOUNT_VALUE(checkpoint_time, "%lld", READ_ONCE(fs->stats.checkpoint_time));
MOUNT_VALUE(error, "%d", -rio_checkpoint_error(fs));
MOUNT_VALUE(last_error, "%d", -READ_ONCE(fs->stats.last_error));
MOUNT_VALUE(last_error_time, "%lld", READ_ONCE(fs->stats.last_error_time));
MOUNT_VALUE(write_through, "%d", rio_writes_through(fs));
MOUNT_VALUE(fsyncs_absorbed, "%lld", percpu_counter_sum(&fs->stats.fsyncs_absorbed));
MOUNT_VALUE(throttles, "%ld", atomic_long_read(&fs->stats.throttles));
MOUNT_VALUE(pages_copied, "%ld", atomic_long_read(&fs->stats.pages_copied));
MOUNT_VALUE(spare_pages, "%u", rio_pool_count(&fs->data_pool) + rio_pool_count(&fs->registry.pool));
MOUNT_VALUE(marker_writes, "%ld", atomic_long_read(&fs->stats.marker_writes));
MOUNT_VALUE(lower_commits, "%ld", atomic_long_read(&fs->stats.lower_commits));
MOUNT_VALUE(log_interval, "%u", rio_options_log_interval(&fs->options));
MOUNT_VALUE(ring_bytes, "%llu", rio_reserve_ring_blocks(fs->reserve) * RIO_BLOCK_SIZE);
MOUNT_VALUE(ring_used_bytes, "%ld", rio_ring_used(fs) * RIO_BLOCK_SIZE);
MOUNT_VALUE(ring_lag_ms, "%llu", rio_epochs_lag_ms(fs));
MOUNT_VALUE(ring_commits, "%ld", atomic_long_read(&fs->stats.ring_commits));
MOUNT_VALUE(ring_written_bytes, "%llu", rio_ring_head(fs) * RIO_BLOCK_SIZE);

static ssize_t mirrors_show(struct kobject *kobject, struct kobj_attribute *attr, char *page)
{
	return rio_reserve_show_mirrors(fs_of(kobject)->reserve, page);
}

static struct kobj_attribute mirrors_attribute = __ATTR_RO(mirrors);

static struct attribute *mount_attrs[] = {
	&uuid_attribute.attr,
	&mirrors_attribute.attr,
	&dirty_bytes_attribute.attr,
	&dirty_seconds_attribute.attr,
	&max_dirty_bytes_attribute.attr,
	&reserve_bytes_attribute.attr,
	&checkpoints_attribute.attr,
	&checkpoint_time_attribute.attr,
	&error_attribute.attr,
	&last_error_attribute.attr,
	&last_error_time_attribute.attr,
	&write_through_attribute.attr,
	&fsyncs_absorbed_attribute.attr,
	&throttles_attribute.attr,
	&pages_copied_attribute.attr,
	&spare_pages_attribute.attr,
	&marker_writes_attribute.attr,
	&lower_commits_attribute.attr,
	&log_interval_attribute.attr,
	&ring_bytes_attribute.attr,
	&ring_used_bytes_attribute.attr,
	&ring_lag_ms_attribute.attr,
	&ring_commits_attribute.attr,
	&ring_written_bytes_attribute.attr,
	NULL
};
ATTRIBUTE_GROUPS(mount);

static void rio_sysfs_release(struct kobject *kobject)
{
	complete(&container_of(kobject, struct rio_sysfs, kobject)->released);
}

static const struct kobj_type mount_type = {
	.release	= rio_sysfs_release,
	.sysfs_ops	= &kobj_sysfs_ops,
	.default_groups	= mount_groups,
};

int rio_sysfs_add(struct rio_fs *fs)
{
	fs->sysfs = kzalloc(sizeof(*fs->sysfs), GFP_KERNEL);
	if (!fs->sysfs)
		return -ENOMEM;
	fs->sysfs->fs = fs;
	init_completion(&fs->sysfs->released);
	return kobject_init_and_add(&fs->sysfs->kobject, &mount_type, rio_kobject, "%u:%u",
				    MAJOR(fs->sb->s_dev), MINOR(fs->sb->s_dev));
}

void rio_sysfs_remove(struct rio_fs *fs)
{
	if (!fs->sysfs)
		return;
	kobject_put(&fs->sysfs->kobject);
	wait_for_completion(&fs->sysfs->released);
	kfree(fs->sysfs);
}

int rio_sysfs_init(void)
{
	int err;

	rio_kobject = kobject_create_and_add("rio", fs_kobj);
	if (!rio_kobject)
		return -ENOMEM;
	err = sysfs_create_group(rio_kobject, &module_group);
	if (err)
		kobject_put(rio_kobject);
	return err;
}

void rio_sysfs_exit(void)
{
	kobject_put(rio_kobject);
}
