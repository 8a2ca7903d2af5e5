/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Commits the lower file system, together with the marker and the stamp, and
 * retires the records that this makes durable. It writes no data of Rio's.
 * Concurrent callers share a commit.
 */
#ifndef RIO_JOURNAL_COMMIT_H
#define RIO_JOURNAL_COMMIT_H

#include "kmod/core/fs.h"

/* The caller may hold any lock that a checkpoint never waits for. */
int rio_commit_lower(struct rio_fs *fs);
/* The same for the checkpoint's thread, which needs no other task to do it. */
int rio_commit_lower_here(struct rio_fs *fs);

/* Commits only if the lower disk may lack an operation that has returned, or a page's block. */
int rio_commit_records(struct rio_fs *fs);
/* Commits only if the stamp on the lower disk would still let a failed mirror be replayed. */
int rio_commit_cohort(struct rio_fs *fs);

#endif
