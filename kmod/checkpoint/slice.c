// SPDX-License-Identifier: GPL-2.0
#include <linux/blkdev.h>

#include "kmod/core/fs.h"
#include "kmod/journal/commit.h"
#include "kmod/sched/pin.h"
#include "kmod/sched/sched.h"
#include "slice.h"
#include "writeback.h"

#define SLICE_NS	(150 * NSEC_PER_MSEC)
#define MIN_SLICE_PAGES	64L
#define MAX_SLICE_PAGES	(1L << 18)
/* Where commits are slow, slices grow until they take this many times as long as one. */
#define COMMITS_PER_SLICE 4

/* Sizes the next slice by how long the @pages of this one took. */
static void rio_slice_note_speed(struct rio_writeback *writeback, long pages, u64 ns)
{
	u64 wanted_ns = max_t(u64, SLICE_NS, COMMITS_PER_SLICE * writeback->commit_ns);
	long fitting = div64_u64(pages * wanted_ns, ns ?: 1);

	/* A short slice says little, since its time is mostly that of one request. */
	if (pages < writeback->slice_pages / 2)
		return;
	writeback->slice_pages = clamp(min(fitting, 2 * writeback->slice_pages), MIN_SLICE_PAGES,
				       MAX_SLICE_PAGES);
}

int rio_slice_write(struct rio_fs *fs, struct list_head *waiting, struct list_head *slice,
		    bool *last)
{
	struct rio_writeback *writeback = fs->writeback;
	u64 started = ktime_get_ns();
	struct blk_plug plug;

	writeback->slice_pages = max(writeback->slice_pages, MIN_SLICE_PAGES);
	writeback->pages_left = writeback->slice_pages;
	/* The plug lets small files that lie side by side on the disk share one request. */
	blk_start_plug(&plug);
	while (writeback->pages_left > 0 && !writeback->disk_error &&
	       rio_pins_visit_first(fs, waiting, slice, rio_writeback_start))
		;
	blk_finish_plug(&plug);
	rio_pins_for_each(fs, slice, rio_writeback_wait);

	/* The file may have been removed before it got its turn. */
	if (writeback->pages_left > 0)
		rio_writeback_drop_unfinished(fs);
	rio_slice_note_speed(writeback, writeback->slice_pages - writeback->pages_left,
			     ktime_get_ns() - started);
	*last = list_empty_careful(waiting) && !writeback->unfinished;
	/* A commit would fail too, and ext4 and XFS never recover from that. */
	return writeback->disk_error;
}

int rio_slice_commit(struct rio_fs *fs, struct list_head *slice, struct list_head *waiting)
{
	struct rio_writeback *writeback = fs->writeback;
	u64 started = ktime_get_ns();
	int err = rio_commit_lower_here(fs);

	if (err)
		return err;
	writeback->commit_ns = (3 * writeback->commit_ns + ktime_get_ns() - started) / 4;
	rio_pins_for_each(fs, slice, rio_writeback_retire);
	if (writeback->unfinished)
		rio_pin_move_to_front(writeback->unfinished, waiting);
	rio_sched_note_step(fs);
	return 0;
}
