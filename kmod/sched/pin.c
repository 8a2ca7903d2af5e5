// SPDX-License-Identifier: GPL-2.0
#include <linux/sched.h>

#include "kmod/core/fs.h"
#include "kmod/core/inode.h"
#include "kmod/mem/registry.h"
#include "cgroup.h"
#include "pin.h"
#include "room.h"
#include "sched.h"

void rio_pin(struct inode *inode)
{
	struct rio_fs *fs = RIO_FS(inode);
	struct rio_sched *sched = fs->sched;
	bool fresh;

	spin_lock(&sched->lock);
	fresh = list_empty(&RIO_I(inode)->pinned);
	if (fresh) {
		ihold(inode);
		list_add_tail(&RIO_I(inode)->pinned, &sched->pinned);
		sched->pinned_count++;
	}
	spin_unlock(&sched->lock);
	if (fresh)
		rio_cgroup_note_pin(fs);
	rio_sched_note_change(fs);
	rio_kick_if_crowded(fs);
}

/* Unpins the inode unless a record later than @seq touches it. */
static bool rio_unpin_up_to(struct inode *inode, u64 seq)
{
	struct rio_sched *sched = RIO_FS(inode)->sched;
	struct rio_inode *ri = RIO_I(inode);
	bool unpin;

	spin_lock(&sched->lock);
	unpin = !list_empty(&ri->pinned) && READ_ONCE(ri->last_seq) <= seq;
	if (unpin) {
		list_del_init(&ri->pinned);
		sched->pinned_count--;
	}
	spin_unlock(&sched->lock);
	if (unpin)
		iput(inode);
	return unpin;
}

void rio_unpin(struct inode *inode)
{
	rio_unpin_up_to(inode, U64_MAX);
}

bool rio_unpin_if_durable(struct inode *inode)
{
	return rio_unpin_up_to(inode, rio_registry_durable(&RIO_FS(inode)->registry));
}

void rio_pins_splice(struct rio_fs *fs, struct list_head *from, struct list_head *to)
{
	spin_lock(&fs->sched->lock);
	list_splice_tail_init(from, to);
	spin_unlock(&fs->sched->lock);
}

void rio_pins_take_all(struct rio_fs *fs, struct list_head *to)
{
	rio_pins_splice(fs, &fs->sched->pinned, to);
}

void rio_pin_move_to_front(struct inode *inode, struct list_head *to)
{
	struct rio_sched *sched = RIO_FS(inode)->sched;

	spin_lock(&sched->lock);
	if (!list_empty(&RIO_I(inode)->pinned))
		list_move(&RIO_I(inode)->pinned, to);
	spin_unlock(&sched->lock);
}

bool rio_pins_visit_first(struct rio_fs *fs, struct list_head *from, struct list_head *to,
			  void (*step)(struct inode *inode))
{
	struct rio_inode *ri;

	spin_lock(&fs->sched->lock);
	ri = list_first_entry_or_null(from, struct rio_inode, pinned);
	if (ri) {
		list_move_tail(&ri->pinned, to);
		ihold(&ri->vfs);
	}
	spin_unlock(&fs->sched->lock);
	if (!ri)
		return false;
	step(&ri->vfs);
	iput(&ri->vfs);
	cond_resched();
	return true;
}

void rio_pins_for_each(struct rio_fs *fs, struct list_head *pins, void (*step)(struct inode *inode))
{
	LIST_HEAD(visited);

	while (rio_pins_visit_first(fs, pins, &visited, step))
		;
	rio_pins_splice(fs, &visited, pins);
}

void rio_unpin_all(struct rio_fs *fs)
{
	rio_pins_for_each(fs, &fs->sched->pinned, rio_unpin);
}

int rio_pins_put_back(struct rio_fs *fs, struct list_head *left)
{
	struct rio_sched *sched = fs->sched;
	struct rio_inode *ri;
	int err = 0;

	spin_lock(&sched->lock);
	list_for_each_entry(ri, left, pinned)
		if (ri->writeback_error && (!err || rio_error_concerns_one_file(err)))
			err = ri->writeback_error;
	list_splice_init(left, &sched->pinned);
	spin_unlock(&sched->lock);
	return err;
}
