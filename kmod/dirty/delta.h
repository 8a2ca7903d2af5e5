/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A delta is what one file has changed in one epoch, until a commit has taken
 * it. It points to the live pages. Whoever is about to change or drop a page
 * that an earlier epoch still needs leaves a copy in its place.
 *
 * A change finds its epoch and is carried out under the file's object.lock, and
 * a commit reads the delta under the same lock. So closing an epoch waits for no
 * writer, and writers of different files meet only once in each epoch. Unless a
 * function says otherwise, it needs that lock, and the file must have a slot.
 */
#ifndef RIO_DIRTY_DELTA_H
#define RIO_DIRTY_DELTA_H

#include <linux/fs.h>
#include <linux/kthread.h>
#include <linux/xarray.h>

#include "kmod/core/fs.h"
#include "safesync/contents.h"
#include "safesync/ring.h"

struct rio_delta_range {
	struct list_head list;
	enum rio_ring_entry_type type;	/* a cut or a range */
	int mode;
	loff_t offset;
	loff_t length;
};

struct rio_delta {
	struct list_head list;		/* of its epoch's deltas */
	struct list_head mapped;
	struct inode *inode;		/* with a reference; NULL if the file is gone */
	u64 id;
	u64 epoch;
	long charge;			/* bytes of the ring that it may need */
	struct rio_object_state state;	/* as last published in the epoch */
	struct list_head ranges;	/* oldest first */
	struct xarray pages;
	struct kthread_work release;
};

/* Returns the file's delta in the open epoch. It stays the one to use until the lock is dropped. */
struct rio_delta *rio_delta_join(struct inode *inode);
void rio_delta_add_page(struct rio_delta *delta, struct folio *folio);
/* These two take the pages that they destroy out of the delta. */
void rio_delta_add_cut(struct rio_delta *delta, loff_t size);
void rio_delta_add_range(struct rio_delta *delta, int mode, loff_t start, loff_t end);
/* Has the file's mappings write-protected as the epoch closes. Needs fault_sem too. */
void rio_delta_note_mapped(struct rio_delta *delta);

/* Lets every delta of the page's file but @except, which may be NULL, do without the page. */
void rio_deltas_copy_out(struct folio *folio, const struct rio_delta *except);
bool rio_deltas_need_page(struct folio *folio);

/*
 * Moves the delta's first page into @to. Gives its index and its checksum, which
 * has been checked if the page had one. The delta must have a page.
 */
void rio_delta_take_page(struct rio_delta *delta, void *to, pgoff_t *index, u64 *checksum);

/* These two take the lock themselves. The first returns the charge for the caller to release. */
long rio_delta_free(struct rio_fs *fs, struct rio_delta *delta);
/* For a file that nobody can reach any more: what the ring does not have yet is never logged. */
void rio_deltas_abandon(struct inode *inode);

#endif
