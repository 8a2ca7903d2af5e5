// SPDX-License-Identifier: GPL-2.0
#include <linux/mm.h>
#include <linux/sched/signal.h>
#include <linux/wait_bit.h>

#include "kmod/checkpoint/batch.h"
#include "kmod/core/fs.h"
#include "kmod/core/inode.h"
#include "kmod/dirty/budget.h"
#include "kmod/dirty/exposure.h"
#include "kmod/dirty/object.h"
#include "kmod/dirty/page.h"
#include "kmod/sched/epochs.h"
#include "kmod/sched/room.h"
#include "kmod/sched/sched.h"
#include "mmap.h"

#define RETRY_WAIT (HZ / 10)

static bool rio_stores_must_wait(struct inode *inode)
{
	return READ_ONCE(RIO_I(inode)->quiesced) ||
	       test_bit(RIO_SUSPENDING, &RIO_FS(inode)->write_through);
}

static unsigned int rio_mmap_needs(struct inode *inode)
{
	return RIO_NEED_RING | RIO_NEED_PAGE |
	       (rio_object_is_settled(&RIO_I(inode)->object) ? RIO_NEED_PIN : 0);
}

static int rio_mmap_expose_locked(struct file *file, struct folio *folio, enum rio_space space)
{
	struct inode *inode = file_inode(file);
	int err;

	if (folio->mapping != inode->i_mapping || folio_pos(folio) >= i_size_read(inode))
		return -EAGAIN;
	/*
	 * The fault holds a reference to the page. If the page is exposed, that
	 * reference keeps a checkpoint from retiring it, which is what the wait
	 * would be for. So the store is let through, and a later checkpoint
	 * takes the page.
	 */
	if (rio_stores_must_wait(inode) && !rio_page_exposed(folio))
		return -EBUSY;
	if (IS_APPEND(inode) || rio_file_error(inode))
		return -EIO;
	if (!rio_has_room(inode, rio_mmap_needs(inode)))
		return -ENOBUFS;
	err = rio_object_try_begin(file_dentry(file));
	if (err)
		return err;
	err = rio_page_expose(folio, space);
	if (!err)
		rio_object_set_times(inode, NULL);
	rio_object_end(inode);
	return err;
}

/* Leaves the folio locked on success. */
static int rio_mmap_expose(struct file *file, struct folio *folio, enum rio_space space)
{
	struct rio_epochs *epochs = RIO_FS(file_inode(file))->epochs;
	int err;

	filemap_invalidate_lock_shared(file->f_mapping);
	down_read(&epochs->fault_sem);
	folio_lock(folio);
	err = rio_mmap_expose_locked(file, folio, space);
	if (err)
		folio_unlock(folio);
	up_read(&epochs->fault_sem);
	filemap_invalidate_unlock_shared(file->f_mapping);
	return err;
}

static int rio_mmap_allocate_and_expose(struct file *file, struct folio *folio)
{
	struct inode *inode = file_inode(file);
	long claim;
	int err;

	/* A pending cut would take the page's block away again. */
	if (rio_object_will_be_cut(inode)) {
		err = rio_sync_file(inode);
		if (err)
			return err;
	}
	err = rio_budget_claim(inode, 1, &claim);
	if (err)
		return err;
	err = rio_allocate_page_below(inode, folio);
	if (!err)
		err = rio_mmap_expose(file, folio, RIO_SPACE_OVERDRAW);
	rio_budget_unclaim(RIO_FS(inode), claim);
	return err;
}

static vm_fault_t rio_page_mkwrite(struct vm_fault *vmf)
{
	struct folio *folio = page_folio(vmf->page);
	struct file *file = vmf->vma->vm_file;
	struct inode *inode = file_inode(file);
	struct rio_fs *fs = RIO_FS(inode);
	int err;

	sb_start_pagefault(inode->i_sb);
	err = rio_mmap_expose(file, folio, RIO_SPACE_BORROW);
	if (err == -ENOSPC)
		err = rio_mmap_allocate_and_expose(file, folio);
	sb_end_pagefault(inode->i_sb);

	/*
	 * After each wait below, the store is tried again and faults again. If
	 * the store is the kernel's, as in copy_to_user(), nothing between two
	 * faults looks for signals, so a task that has been killed would loop
	 * for ever.
	 */
	if (err && fatal_signal_pending(current))
		return VM_FAULT_SIGBUS;
	switch (err) {
	case 0:
		/* The store has not happened yet, so the best we can do is a checkpoint soon. */
		if (rio_writes_through(fs))
			rio_sched_kick(fs);
		return VM_FAULT_LOCKED;
	case -ENOBUFS:
		if (rio_wait_for_room(inode, rio_mmap_needs(inode)))
			return VM_FAULT_SIGBUS;
		return VM_FAULT_NOPAGE;
	case -EUSERS:
		if (rio_wait_for_checkpoint(fs, MAX_SCHEDULE_TIMEOUT))
			return VM_FAULT_SIGBUS;
		return VM_FAULT_NOPAGE;
	case -EBUSY:
		wait_var_event_timeout(&RIO_I(inode)->quiesced, !rio_stores_must_wait(inode),
				       RETRY_WAIT);
		return VM_FAULT_NOPAGE;
	case -EAGAIN:
		return VM_FAULT_NOPAGE;
	default:
		return vmf_error(err);
	}
}

static const struct vm_operations_struct rio_vm_operations = {
	.fault		= filemap_fault,
	.map_pages	= filemap_map_pages,
	.page_mkwrite	= rio_page_mkwrite,
};

int rio_mmap(struct file *file, struct vm_area_struct *vma)
{
	file_accessed(file);
	vma->vm_ops = &rio_vm_operations;
	return 0;
}

int rio_quiesce(struct inode *inode)
{
	struct rio_inode *ri = RIO_I(inode);
	unsigned int tries;
	int err = 0;

	lockdep_assert_held_write(&inode->i_rwsem);
	if (!S_ISREG(inode->i_mode))
		return 0;
	/* A fault holds this lock shared, so each has either finished or will see the flag. */
	filemap_invalidate_lock(inode->i_mapping);
	WRITE_ONCE(ri->quiesced, true);
	filemap_invalidate_unlock(inode->i_mapping);
	ri->lower_changed = true;

	for (tries = 0; !err && !rio_object_is_settled(&ri->object); tries++) {
		if (tries)
			rio_drain_page_batches();
		/*
		 * A page that outlasts several checkpoints is held by I/O in
		 * flight or by a long-term pin, and may still change.
		 */
		err = tries < RIO_EMPTYING_TRIES ? rio_sync_file(inode) : -EBUSY;
	}
	if (err)
		rio_unquiesce(inode);
	return err;
}

void rio_unquiesce(struct inode *inode)
{
	WRITE_ONCE(RIO_I(inode)->quiesced, false);
	/*
	 * wake_up_var() looks for sleepers without a lock. With this barrier,
	 * either it sees a task that is going to sleep, or that task sees the
	 * flag cleared.
	 */
	smp_mb();
	wake_up_var(&RIO_I(inode)->quiesced);
}
