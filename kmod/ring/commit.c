// SPDX-License-Identifier: GPL-2.0
#define pr_fmt(fmt) "rio: " fmt

#include <linux/sched/mm.h>
#include <linux/slab.h>

#include "kmod/core/fs.h"
#include "kmod/core/inode.h"
#include "kmod/core/trace.h"
#include "kmod/dirty/delta.h"
#include "kmod/dirty/exposure.h"
#include "kmod/journal/commit.h"
#include "kmod/mem/checksum.h"
#include "kmod/reserve/reserve.h"
#include "kmod/sched/epochs.h"
#include "kmod/sched/sched.h"
#include "safesync/ring.h"
#include "commit.h"
#include "segment.h"

/* The epoch in flight, under epochs->commit_lock. */
struct rio_ring {
	struct rio_milestone end;
	struct list_head deltas;	/* that have not been taken yet */
	long charge;			/* of those that have */
};

int rio_ring_create(struct rio_fs *fs)
{
	fs->ring = kzalloc(sizeof(*fs->ring), GFP_KERNEL);
	if (!fs->ring)
		return -ENOMEM;
	INIT_LIST_HEAD(&fs->ring->deltas);
	return 0;
}

void rio_ring_give_up(struct rio_fs *fs, int err)
{
	if (test_and_set_bit(RIO_RESERVE_LOST, &fs->write_through))
		return;
	if (err == -ENOSPC)
		pr_err("%s has overrun the ring of its reserve; writing through to the disk until it is mounted again\n",
		       fs->options.lowerdir);
	else
		pr_err("%s has no working reserve left; writing through to the disk\n",
		       fs->options.lowerdir);
	rio_sched_kick(fs);
}

static void rio_ring_write_protect_mappings(struct rio_epochs *epochs)
{
	spin_lock(&epochs->lock);
	while (!list_empty(&epochs->mapped)) {
		struct rio_delta *delta = list_first_entry(&epochs->mapped, typeof(*delta), mapped);
		struct inode *inode = delta->inode;

		list_del_init(&delta->mapped);
		ihold(inode);
		spin_unlock(&epochs->lock);
		rio_pages_write_protect(inode, 0, LLONG_MAX);
		iput(inode);
		spin_lock(&epochs->lock);
	}
	spin_unlock(&epochs->lock);
}

/*
 * A store through a mapping does not look at the epoch. So no page may be
 * writable when the epoch closes, or a later store would get into it.
 */
static void rio_ring_close_epoch(struct rio_fs *fs)
{
	down_write(&fs->epochs->fault_sem);
	rio_ring_write_protect_mappings(fs->epochs);
	fs->ring->end = rio_epochs_close(fs, &fs->ring->deltas);
	fs->ring->end.position = rio_ring_head(fs);
	up_write(&fs->epochs->fault_sem);
}

/* The delta keeps the file's slot from being freed. Its label may change, but is only a hint. */
static void rio_ring_write_file(struct rio_segment_writer *writer, const struct rio_delta *delta,
				const struct rio_object_state *state)
{
	const struct rio_object_slot *slot = RIO_I(delta->inode)->object.slot;
	size_t length = strnlen(slot->label, sizeof(slot->label) - 1);
	struct rio_ring_file *file;

	rio_checksum_verify(state, offsetof(typeof(*state), checksum), le64_to_cpu(slot->checksum),
			    le64_to_cpu(state->checksum));
	file = rio_segment_add_entry(writer, RIO_RING_FILE, struct_size(file, label, length + 1),
				     delta->id);
	file->ref = slot->ref;
	file->size = state->size;
	file->hole_start = state->hole_start;
	file->hole_end = state->hole_end;
	file->atime = state->atime;
	file->mtime = state->mtime;
	memcpy(file->label, slot->label, length);
}

static void rio_ring_write_ranges(struct rio_segment_writer *writer, const struct rio_delta *delta)
{
	const struct rio_delta_range *range;
	struct rio_ring_range *entry;

	list_for_each_entry(range, &delta->ranges, list) {
		entry = rio_segment_add_entry(writer, range->type, sizeof(*entry), delta->id);
		entry->entry.mode = cpu_to_le32(range->mode);
		entry->offset = cpu_to_le64(range->offset);
		entry->length = cpu_to_le64(range->length);
	}
}

/* The file's writers wait for its lock, so that is never held while the disk is waited for. */
static void rio_ring_write_pages(struct rio_segment_writer *writer, struct rio_delta *delta)
{
	struct mutex *lock = &RIO_I(delta->inode)->object.lock;
	pgoff_t index;
	u64 checksum;

	while (!xa_empty(&delta->pages)) {
		rio_segment_make_room_for_page(writer);
		if (writer->err)
			return;
		mutex_lock(lock);
		while (!xa_empty(&delta->pages) && rio_segment_has_room_for_page(writer)) {
			rio_delta_take_page(delta, rio_segment_next_page(writer), &index, &checksum);
			rio_segment_add_page(writer, delta->id, index, checksum);
		}
		mutex_unlock(lock);
		cond_resched();
	}
}

static void rio_ring_write_delta(struct rio_segment_writer *writer, struct rio_delta *delta)
{
	struct rio_object_state state;

	if (!delta->inode) {
		rio_segment_add_entry(writer, RIO_RING_GONE, sizeof(struct rio_ring_entry),
				      delta->id);
		return;
	}
	/* The lock waits for a change that joined the epoch just before it closed. */
	mutex_lock(&RIO_I(delta->inode)->object.lock);
	state = delta->state;
	mutex_unlock(&RIO_I(delta->inode)->object.lock);

	rio_ring_write_file(writer, delta, &state);
	rio_ring_write_ranges(writer, delta);
	rio_ring_write_pages(writer, delta);
}

static void rio_ring_write_epoch(struct rio_fs *fs)
{
	struct rio_ring *ring = fs->ring;
	struct rio_segment_writer writer;
	struct rio_delta *delta, *next;
	int err;

	rio_segments_begin(&writer, fs, ring->end.time);
	list_for_each_entry_safe(delta, next, &ring->deltas, list) {
		rio_ring_write_delta(&writer, delta);
		ring->charge += rio_delta_free(fs, delta);
		cond_resched();
	}
	err = rio_segments_end(&writer);
	trace_rio_ring_commit(fs, ring->end.epoch, writer.position - writer.commit, err);
	if (err) {
		rio_ring_give_up(fs, err);
		return;
	}
	ring->end.position = writer.position;
	atomic_long_inc(&fs->stats.ring_commits);
}

static void rio_ring_drop_deltas(struct rio_fs *fs)
{
	struct rio_delta *delta, *next;

	list_for_each_entry_safe(delta, next, &fs->ring->deltas, list)
		fs->ring->charge += rio_delta_free(fs, delta);
}

static int rio_ring_commit_epoch(struct rio_fs *fs)
{
	struct rio_ring *ring = fs->ring;
	int err;

	if (ring->end.epoch == rio_durable_epoch(fs))
		rio_ring_close_epoch(fs);
	/* The ring knows a file only by its handle, so the file must exist after a power cut. */
	err = rio_commit_records(fs);
	if (err)
		return err;
	if (rio_ring_is_given_up(fs))
		rio_ring_drop_deltas(fs);
	else if (!list_empty(&ring->deltas))
		rio_ring_write_epoch(fs);
	err = rio_commit_cohort(fs);
	if (err)
		return err;
	/* If the last mirror has failed since, nothing rules out one that lacks this commit. */
	if (rio_reserve_is_lost(fs->reserve))
		rio_ring_give_up(fs, -EIO);
	rio_epochs_set_durable(fs, &ring->end, ring->charge);
	ring->charge = 0;
	return 0;
}

int rio_ring_commit(struct rio_fs *fs)
{
	/* Reclaim must not wait for a checkpoint that is waiting for this commit. */
	unsigned int nofs = memalloc_nofs_save();
	int err = rio_ring_commit_epoch(fs);

	memalloc_nofs_restore(nofs);
	rio_sched_note_step(fs);
	return err;
}

static void rio_ring_drop_everything(struct rio_fs *fs)
{
	list_splice_tail_init(&fs->epochs->deltas, &fs->ring->deltas);
	INIT_LIST_HEAD(&fs->epochs->mapped);
	rio_ring_drop_deltas(fs);
}

void rio_ring_discard(struct rio_fs *fs)
{
	rio_ring_drop_everything(fs);
	kthread_flush_worker(fs->epochs->worker);
}

void rio_ring_destroy(struct rio_fs *fs)
{
	rio_ring_drop_everything(fs);
	kfree(fs->ring);
}
