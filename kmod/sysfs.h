/* SPDX-License-Identifier: GPL-2.0 */
/* /sys/fs/rio, with a directory for each mount. */
#ifndef RIO_SYSFS_H
#define RIO_SYSFS_H

#include <linux/completion.h>
#include <linux/kobject.h>
#include <linux/percpu_counter.h>

struct rio_fs;

struct rio_sysfs {
	struct kobject kobject;
	struct completion released;
	atomic_long_t checkpoints;
	struct percpu_counter fsyncs_absorbed;
	atomic_long_t throttles;
	atomic_long_t pages_copied;
	time64_t checkpoint_time;
	time64_t last_error_time;
	int last_error;
};

int rio_sysfs_init(void);
void rio_sysfs_exit(void);
int rio_sysfs_add(struct rio_fs *fs);
/* Harmless if rio_sysfs_add() failed or was never called. */
void rio_sysfs_remove(struct rio_fs *fs);

#endif
