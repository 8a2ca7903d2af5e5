/* SPDX-License-Identifier: GPL-2.0 */
/* The pages of the namespace log. operation.h builds the records. */
#ifndef RIO_JOURNAL_LOG_H
#define RIO_JOURNAL_LOG_H

#include <linux/mutex.h>

#include "kmod/core/fs.h"
#include "safesync/contents.h"

struct rio_log {
	struct mutex lock;	/* guards @pages, and changes to the mount's log_seq */
	struct list_head pages;
};

int rio_log_create(struct rio_fs *fs);
void rio_log_destroy(struct rio_fs *fs);

/* Numbers @record and publishes it. Never waits for room. */
int rio_log_append(struct rio_fs *fs, struct rio_record *record, size_t size);
/* Frees the pages that hold nothing later than @seq. */
void rio_log_retire(struct rio_fs *fs, u64 seq);

#endif
