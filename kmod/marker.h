/* SPDX-License-Identifier: GPL-2.0 */
/* The marker: tells replay how much of the log the lower file system already holds. */
#ifndef RIO_MARKER_H
#define RIO_MARKER_H

#include <linux/atomic.h>
#include <linux/mutex.h>

struct fs_context;
struct rio_fs;

struct rio_marker_writer {
	struct mutex lock;	/* keeps the marker from going backwards */
	u64 seq;
	atomic_long_t writes;
};

/* Refuses a lower directory that is waiting for another reserve's dump. */
int rio_marker_check(struct rio_fs *fs, struct fs_context *fc);
/* Writes the marker, with the last record's number. */
int rio_marker_write(struct rio_fs *fs);
/* Makes sure that no later change reaches the disk without replay skipping record @seq. */
int rio_marker_cover(struct rio_fs *fs, u64 seq);
/* Commits the lower file system, and fails unless it is known to have worked. */
int rio_marker_commit(struct rio_fs *fs);
int rio_marker_remove(struct rio_fs *fs);

#endif
