/* SPDX-License-Identifier: GPL-2.0 */
/* The pages of the namespace log. operation.h builds the records. */
#ifndef RIO_LOG_H
#define RIO_LOG_H

#include <linux/mutex.h>

#include "safesync/contents.h"

struct rio_fs;

struct rio_log {
	struct mutex lock;	/* guards all; @seq may be read without it */
	struct list_head pages;
	u64 seq;		/* of the last record */
};

void rio_log_init(struct rio_log *log);
/* Numbers @record and publishes it. Never waits for room. */
int rio_log_append(struct rio_fs *fs, struct rio_record *record, size_t size);
/* Frees the pages that hold nothing later than @seq. */
void rio_log_retire(struct rio_fs *fs, u64 seq);

static inline u64 rio_log_seq(const struct rio_log *log)
{
	return READ_ONCE(log->seq);
}

#endif
