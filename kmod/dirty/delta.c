// SPDX-License-Identifier: GPL-2.0
#include <linux/fs.h>
#include <linux/falloc.h>
#include <linux/slab.h>

#include "kmod/core/fs.h"
#include "kmod/core/inode.h"
#include "kmod/mem/checksum.h"
#include "kmod/sched/epochs.h"
#include "kmod/sched/room.h"
#include "delta.h"
#include "page_state.h"

/* No allocation here is larger than a page, and the call that needs it is past undoing. */
#define GFP_DELTA	(GFP_NOFS | __GFP_NOFAIL)

/* An entry is charged twice its size, which covers the space that is left over in descriptors. */
#define ENTRY_CHARGE	(2 * (long)sizeof(struct rio_ring_range))
#define FILE_CHARGE	(2 * (long)(sizeof(struct rio_ring_file) + RIO_LABEL_SIZE))
#define PAGE_CHARGE	(RIO_BLOCK_SIZE + ENTRY_CHARGE)

/* In a delta's pages, this tag marks a copy. Its private word holds the original's checksum. */
#define COPY_TAG	1

static struct rio_delta **rio_delta_place(struct inode *inode, u64 epoch)
{
	struct rio_object *object = &RIO_I(inode)->object;

	lockdep_assert_held(&object->lock);
	return &object->deltas[epoch % ARRAY_SIZE(object->deltas)];
}

static void rio_delta_charge(struct rio_fs *fs, struct rio_delta *delta, long bytes)
{
	delta->charge += bytes;
	atomic_long_add(bytes, &fs->epochs->charged);
	if (bytes > 0)
		rio_kick_if_crowded(fs);
}

static struct rio_delta *rio_delta_alloc(struct inode *inode)
{
	struct rio_delta *delta = kzalloc(sizeof(*delta), GFP_DELTA);

	INIT_LIST_HEAD(&delta->mapped);
	INIT_LIST_HEAD(&delta->ranges);
	xa_init(&delta->pages);
	delta->id = le64_to_cpu(RIO_I(inode)->object.slot->id);
	return delta;
}

static void rio_delta_enrol(struct rio_fs *fs, struct rio_delta *delta)
{
	lockdep_assert_held(&fs->epochs->lock);
	delta->epoch = fs->epochs->open;
	list_add_tail(&delta->list, &fs->epochs->deltas);
	rio_epochs_note_change_locked(fs);
}

struct rio_delta *rio_delta_join(struct inode *inode)
{
	struct rio_object *object = &RIO_I(inode)->object;
	struct rio_fs *fs = RIO_FS(inode);
	struct rio_delta *delta = *rio_delta_place(inode, rio_open_epoch(fs));

	if (delta)
		return delta;
	delta = rio_delta_alloc(inode);
	delta->inode = inode;
	ihold(inode);
	delta->state = object->slot->state[!!object->slot->current_state];
	spin_lock(&fs->epochs->lock);
	rio_delta_enrol(fs, delta);
	spin_unlock(&fs->epochs->lock);

	*rio_delta_place(inode, delta->epoch) = delta;
	if (!object->first_epoch)
		WRITE_ONCE(object->first_epoch, delta->epoch);
	rio_delta_charge(fs, delta, FILE_CHARGE);
	return delta;
}

void rio_delta_add_page(struct rio_delta *delta, struct folio *folio)
{
	if (xa_load(&delta->pages, folio->index))
		return;
	xa_store(&delta->pages, folio->index, folio, GFP_DELTA);
	rio_delta_charge(RIO_FS(delta->inode), delta, PAGE_CHARGE);
}

static void rio_delta_drop_pages(struct rio_delta *delta, pgoff_t first, pgoff_t last)
{
	unsigned long index;
	long count = 0;
	void *entry;

	xa_for_each_range(&delta->pages, index, entry, first, last) {
		xa_erase(&delta->pages, index);
		count++;
		cond_resched();
	}
	rio_delta_charge(RIO_FS(delta->inode), delta, -count * PAGE_CHARGE);
}

static void rio_delta_append(struct rio_delta *delta, struct rio_delta_range value)
{
	struct rio_delta_range *range = kmemdup(&value, sizeof(value), GFP_DELTA);

	list_add_tail(&range->list, &delta->ranges);
	rio_delta_charge(RIO_FS(delta->inode), delta, ENTRY_CHARGE);
}

void rio_delta_add_cut(struct rio_delta *delta, loff_t size)
{
	struct rio_delta_range *last = list_last_entry(&delta->ranges, typeof(*last), list);

	rio_delta_drop_pages(delta, PFN_UP((u64)size), ULONG_MAX);
	if (!list_empty(&delta->ranges) && last->type == RIO_RING_CUT)
		last->offset = min(last->offset, size);
	else
		rio_delta_append(delta, (struct rio_delta_range){ .type = RIO_RING_CUT,
								  .offset = size });
	WRITE_ONCE(RIO_I(delta->inode)->object.cut_epoch, delta->epoch);
}

void rio_delta_add_range(struct rio_delta *delta, int mode, loff_t start, loff_t end)
{
	if (mode & (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE))
		rio_delta_drop_pages(delta, PFN_DOWN(start), PFN_DOWN(end - 1));
	rio_delta_append(delta, (struct rio_delta_range){ .type = RIO_RING_RANGE, .mode = mode,
							  .offset = start, .length = end - start });
}

void rio_delta_note_mapped(struct rio_delta *delta)
{
	struct rio_epochs *epochs = RIO_FS(delta->inode)->epochs;

	lockdep_assert_held(&epochs->fault_sem);
	if (!list_empty(&delta->mapped))
		return;
	spin_lock(&epochs->lock);
	list_add_tail(&delta->mapped, &epochs->mapped);
	spin_unlock(&epochs->lock);
}

static bool rio_delta_needs_page(struct rio_delta *delta, struct folio *folio)
{
	return delta && xa_load(&delta->pages, folio->index) == folio;
}

bool rio_deltas_need_page(struct folio *folio)
{
	struct inode *inode = folio->mapping->host;

	return rio_delta_needs_page(*rio_delta_place(inode, 0), folio) ||
	       rio_delta_needs_page(*rio_delta_place(inode, 1), folio);
}

void rio_deltas_copy_out(struct folio *folio, const struct rio_delta *except)
{
	struct inode *inode = folio->mapping->host;

	for (u64 epoch = 0; epoch < ARRAY_SIZE(RIO_I(inode)->object.deltas); epoch++) {
		struct rio_delta *delta = *rio_delta_place(inode, epoch);
		struct page *copy;

		if (delta == except || !rio_delta_needs_page(delta, folio))
			continue;
		copy = alloc_page(GFP_DELTA);
		copy_page(page_address(copy), folio_address(folio));
		set_page_private(copy, rio_page_checksum(folio));
		xa_store(&delta->pages, folio->index, xa_tag_pointer(copy, COPY_TAG), GFP_DELTA);
		atomic_long_inc(&RIO_FS(inode)->copied_out);
	}
}

static void rio_delta_put_page(struct rio_fs *fs, void *entry)
{
	struct page *copy = xa_untag_pointer(entry);

	if (xa_pointer_tag(entry) != COPY_TAG)
		return;
	set_page_private(copy, 0);
	__free_page(copy);
	atomic_long_dec(&fs->copied_out);
}

void rio_delta_take_page(struct rio_delta *delta, void *to, pgoff_t *index, u64 *checksum)
{
	struct page *page;
	void *entry;

	lockdep_assert_held(&RIO_I(delta->inode)->object.lock);
	*index = 0;
	entry = xa_find(&delta->pages, index, ULONG_MAX, XA_PRESENT);
	xa_erase(&delta->pages, *index);
	page = xa_untag_pointer(entry);
	*checksum = xa_pointer_tag(entry) == COPY_TAG ? page_private(page) :
							rio_page_checksum(entry);
	copy_page(to, page_address(page));
	rio_delta_put_page(RIO_FS(delta->inode), entry);

	/* A damaged page must not replace the last good image of it. */
	if (*checksum == RIO_UNSUMMED)
		*checksum = rio_checksum(to, PAGE_SIZE, 0);
	else
		rio_checksum_verify(to, PAGE_SIZE, 0, *checksum);
}

static void rio_delta_release(struct kthread_work *work)
{
	struct rio_delta *delta = container_of(work, struct rio_delta, release);

	iput(delta->inode);
	kfree(delta);
}

/* Returns the delta's charge. */
static long rio_delta_empty(struct rio_fs *fs, struct rio_delta *delta)
{
	struct rio_delta_range *range, *next;
	unsigned long index;
	void *entry;

	xa_for_each(&delta->pages, index, entry)
		rio_delta_put_page(fs, entry);
	xa_destroy(&delta->pages);
	list_for_each_entry_safe(range, next, &delta->ranges, list)
		kfree(range);
	return delta->charge;
}

long rio_delta_free(struct rio_fs *fs, struct rio_delta *delta)
{
	long charge;

	list_del(&delta->list);
	if (delta->inode) {
		struct rio_object *object = &RIO_I(delta->inode)->object;

		mutex_lock(&object->lock);
		*rio_delta_place(delta->inode, delta->epoch) = NULL;
		object->logged_epoch = delta->epoch;
		object->logged_size = le64_to_cpu(delta->state.size);
		mutex_unlock(&object->lock);
	}
	charge = rio_delta_empty(fs, delta);
	/* Dropping a removed file's last reference deletes it below, which no fsync should wait for. */
	kthread_init_work(&delta->release, rio_delta_release);
	if (delta->inode && !delta->inode->i_nlink)
		kthread_queue_work(fs->epochs->worker, &delta->release);
	else
		rio_delta_release(&delta->release);
	return charge;
}

/*
 * Takes the file's delta out of the open epoch and returns it, if it has one.
 * If an earlier epoch has the file, @notice is enrolled in its place, so that
 * replay does not search for the file. Otherwise @notice is freed.
 */
static struct rio_delta *rio_delta_withdraw(struct inode *inode, struct rio_delta *notice)
{
	u64 first = RIO_I(inode)->object.first_epoch;
	struct rio_fs *fs = RIO_FS(inode);
	struct rio_delta *delta = NULL;

	spin_lock(&fs->epochs->lock);
	swap(delta, *rio_delta_place(inode, fs->epochs->open));
	if (delta) {
		list_del(&delta->list);
		list_del(&delta->mapped);
	}
	if (first < fs->epochs->open) {
		notice->charge = ENTRY_CHARGE;
		atomic_long_add(notice->charge, &fs->epochs->charged);
		rio_delta_enrol(fs, notice);
		notice = NULL;
	}
	spin_unlock(&fs->epochs->lock);
	kfree(notice);
	return delta;
}

void rio_deltas_abandon(struct inode *inode)
{
	struct rio_object *object = &RIO_I(inode)->object;
	struct rio_fs *fs = RIO_FS(inode);
	struct rio_delta *delta = NULL;

	mutex_lock(&object->lock);
	if (object->first_epoch)
		delta = rio_delta_withdraw(inode, rio_delta_alloc(inode));
	mutex_unlock(&object->lock);
	if (!delta)
		return;
	atomic_long_sub(rio_delta_empty(fs, delta), &fs->epochs->charged);
	rio_delta_release(&delta->release);
}
