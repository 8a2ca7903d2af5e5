// SPDX-License-Identifier: GPL-2.0
#include <linux/slab.h>

#include "kmod/core/fs.h"
#include "kmod/core/inode.h"
#include "kmod/lib/compat.h"
#include "kmod/lower/access.h"
#include "kmod/mem/checksum.h"
#include "kmod/mem/protect.h"
#include "kmod/mem/registry.h"
#include "kmod/sched/cgroup.h"
#include "kmod/sched/epochs.h"
#include "kmod/sched/pin.h"
#include "kmod/sched/room.h"
#include "safesync/contents.h"
#include "delta.h"
#include "object.h"

#define SLOTS_PER_PAGE	(PAGE_SIZE / sizeof(struct rio_object_slot))
#define ALL_SLOTS	GENMASK(SLOTS_PER_PAGE - 1, 0)
#define STATE_BYTES	offsetof(struct rio_object_state, checksum)

struct rio_slot_page {
	struct list_head partial;
	struct rio_own_page own;
	unsigned long taken;
};

struct rio_object_table {
	struct mutex lock;		/* guards this structure, and which slots are taken */
	struct list_head partial;	/* pages with a free slot */
	u64 last_id;
};

int rio_object_table_create(struct rio_fs *fs)
{
	struct rio_object_table *table = kmalloc(sizeof(*table), GFP_KERNEL);

	if (!table)
		return -ENOMEM;
	mutex_init(&table->lock);
	INIT_LIST_HEAD(&table->partial);
	table->last_id = RIO_FIRST_OBJECT_ID - 1;
	fs->objects = table;
	return 0;
}

void rio_object_table_destroy(struct rio_fs *fs)
{
	kfree(fs->objects);
}

void rio_object_init(struct rio_object *object)
{
	*object = (struct rio_object){ .cut = RIO_NO_CUT, .cut_since_snapshot = RIO_NO_CUT };
	mutex_init(&object->lock);
}

static int rio_object_table_grow(struct rio_fs *fs)
{
	struct rio_slot_page *page = kzalloc(sizeof(*page), GFP_NOFS);
	int err;

	if (!page)
		return -ENOMEM;
	err = rio_own_page_alloc(&fs->registry, &page->own, RIO_OWNER_OBJECTS,
				 fs->objects->last_id);
	if (err) {
		kfree(page);
		return err;
	}
	list_add(&page->partial, &fs->objects->partial);
	return 0;
}

static int rio_slot_alloc(struct rio_fs *fs, struct rio_object *object, u64 *id)
{
	struct rio_object_table *table = fs->objects;
	struct rio_slot_page *page;
	unsigned int i;
	int err = 0;

	mutex_lock(&table->lock);
	if (list_empty(&table->partial))
		err = rio_object_table_grow(fs);
	if (!err) {
		page = list_first_entry(&table->partial, struct rio_slot_page, partial);
		i = ffz(page->taken);
		page->taken |= BIT(i);
		if (page->taken == ALL_SLOTS)
			list_del_init(&page->partial);
		object->page = page;
		object->slot = (struct rio_object_slot *)page_address(page->own.page) + i;
		*id = ++table->last_id;
	}
	mutex_unlock(&table->lock);
	return err;
}

static void rio_slot_free(struct rio_fs *fs, struct rio_object *object)
{
	struct rio_slot_page *page = object->page;
	struct rio_object_slot *slot;

	rio_window_open();
	slot = rio_writable(object->slot);
	WRITE_ONCE(slot->id, 0);
	rio_window_close();

	mutex_lock(&fs->objects->lock);
	page->taken &= ~BIT(offset_in_page(object->slot) / sizeof(*slot));
	list_move(&page->partial, &fs->objects->partial);
	if (!page->taken) {
		list_del(&page->partial);
		rio_own_page_free(&fs->registry, &page->own);
		kfree(page);
	}
	mutex_unlock(&fs->objects->lock);
	/* Whoever sees no slot in rio_object_is_settled() must also see all that came before. */
	smp_store_release(&object->slot, NULL);
}

static struct rio_object_state rio_object_present_state(struct inode *inode)
{
	const struct rio_object *object = &RIO_I(inode)->object;

	return (struct rio_object_state){
		.size = cpu_to_le64(i_size_read(inode)),
		.cut = cpu_to_le64(object->cut),
		.hole_start = cpu_to_le64(object->hole_start),
		.hole_end = cpu_to_le64(object->hole_end),
		.atime = rio_time(inode_get_atime(inode)),
		.mtime = rio_time(inode_get_mtime(inode)),
	};
}

static void rio_slot_switch_state(struct rio_object_slot *slot, struct rio_object_state *state)
{
	bool spare = !slot->current_state;
	struct rio_object_state *copy = &slot->state[spare];

	state->checksum = cpu_to_le64(rio_checksum(state, STATE_BYTES,
						   le64_to_cpu(slot->checksum)));
	*copy = *state;
	/* The seed is read again, as replay will read it. */
	rio_checksum_verify(copy, STATE_BYTES, le64_to_cpu(slot->checksum),
			    le64_to_cpu(copy->checksum));
	/*
	 * The switch comes last, so that a crash finds either the old state or
	 * the new one, whole.
	 */
	smp_store_release(&slot->current_state, cpu_to_le64(spare));
}

static void rio_object_publish_in_slot(struct inode *inode)
{
	struct rio_object *object = &RIO_I(inode)->object;
	struct rio_object_state state = rio_object_present_state(inode);

	lockdep_assert_held(&object->lock);
	if (!memcmp(&state, &object->slot->state[!!object->slot->current_state], STATE_BYTES))
		return;
	rio_window_open();
	rio_slot_switch_state(rio_writable(object->slot), &state);
	rio_window_close();
}

void rio_object_publish(struct rio_delta *delta)
{
	const struct rio_object_slot *slot = RIO_I(delta->inode)->object.slot;

	rio_object_publish_in_slot(delta->inode);
	delta->state = slot->state[!!slot->current_state];
}

static void rio_slot_write_label(struct inode *inode, struct dentry *dentry)
{
	char buffer[RIO_LABEL_SIZE];
	struct rio_object_slot *slot;
	const char *path = "";

	lockdep_assert_held(&RIO_I(inode)->object.lock);
	if (inode->i_nlink)
		path = dentry_path_raw(dentry, buffer, sizeof(buffer));
	if (IS_ERR(path)) {
		snprintf(buffer, sizeof(buffer), "%pd", dentry);
		path = buffer;
	}
	rio_window_open();
	slot = rio_writable(RIO_I(inode)->object.slot);
	strscpy_pad(slot->label, path, sizeof(slot->label));
	rio_window_close();
}

static int rio_slot_create(struct dentry *dentry)
{
	struct inode *inode = d_inode(dentry);
	struct rio_object_state state = rio_object_present_state(inode);
	struct rio_inode *ri = RIO_I(inode);
	struct rio_ref ref = ri->ref;
	struct rio_object_slot *slot;
	u64 id;
	int err;

	lockdep_assert_held(&ri->object.lock);
	err = rio_slot_alloc(RIO_FS(inode), &ri->object, &id);
	if (err)
		return err;

	rio_window_open();
	rio_lower_note_ctime(inode);
	rio_slot_write_label(inode, dentry);
	slot = rio_writable(ri->object.slot);
	slot->ref = ref;
	slot->checksum = cpu_to_le64(rio_checksum(&ref, sizeof(ref), id));
	rio_slot_switch_state(slot, &state);
	rio_checksum_verify(&slot->ref, sizeof(slot->ref), id, le64_to_cpu(slot->checksum));
	/* The id comes last, because replay takes a slot that has one to be complete. */
	smp_store_release(&slot->id, cpu_to_le64(id));
	rio_window_close();

	rio_pin(inode);
	return 0;
}

int rio_object_try_begin(struct dentry *dentry)
{
	struct rio_object *object = &RIO_I(d_inode(dentry))->object;
	int err = 0;

	/* A checkpoint could not even set an immutable file's times, and so would fail for ever. */
	if (IS_IMMUTABLE(d_inode(dentry)))
		return -EPERM;
	mutex_lock(&object->lock);
	if (!object->slot)
		err = rio_slot_create(dentry);
	if (!err)
		object->changers++;
	mutex_unlock(&object->lock);
	return err;
}

int rio_object_begin(struct dentry *dentry)
{
	struct inode *inode = d_inode(dentry);
	unsigned int needs = RIO_NEED_RING;
	int err;

	if (rio_object_is_settled(&RIO_I(inode)->object)) {
		err = rio_cgroup_throttle(RIO_FS(inode));
		if (err)
			return err;
		needs |= RIO_NEED_PIN;
	}
	do {
		err = rio_wait_for_room(inode, needs);
		if (err)
			return err;
		err = rio_object_try_begin(dentry);
		needs |= RIO_NEED_PAGE;
	} while (err == -ENOBUFS);
	return err;
}

void rio_object_end(struct inode *inode)
{
	struct rio_object *object = &RIO_I(inode)->object;

	mutex_lock(&object->lock);
	rio_object_publish(rio_delta_join(inode));
	object->changers--;
	mutex_unlock(&object->lock);
}

void rio_object_set_times(struct inode *inode, const struct iattr *attr)
{
	struct rio_object *object = &RIO_I(inode)->object;
	struct timespec64 now = current_time(inode);

	mutex_lock(&object->lock);
	if (attr && attr->ia_valid & ATTR_ATIME)
		inode_set_atime_to_ts(inode, attr->ia_atime);
	if (!attr || attr->ia_valid & ATTR_MTIME)
		inode_set_mtime_to_ts(inode, attr ? attr->ia_mtime : now);
	inode_set_ctime_to_ts(inode, attr ? attr->ia_ctime : now);
	mutex_unlock(&object->lock);
}

static void rio_object_set_cut(struct inode *inode, loff_t cut)
{
	struct rio_object *object = &RIO_I(inode)->object;
	int change = (cut != RIO_NO_CUT) - (object->cut != RIO_NO_CUT);

	WRITE_ONCE(object->cut, cut);
	if (change)
		atomic_long_add(change, &RIO_FS(inode)->pending_cuts);
}

void rio_object_truncate(struct inode *inode, loff_t size)
{
	struct rio_object *object = &RIO_I(inode)->object;
	struct rio_delta *delta;

	lockdep_assert_held(&RIO_I(inode)->writeback_lock);
	mutex_lock(&object->lock);
	delta = rio_delta_join(inode);
	rio_delta_add_cut(delta, size);
	i_size_write(inode, size);
	rio_object_set_cut(inode, min(object->cut, size));
	object->cut_since_snapshot = min(object->cut_since_snapshot, size);
	rio_object_publish(delta);
	mutex_unlock(&object->lock);
}

void rio_object_set_hole(struct inode *inode, loff_t start, loff_t end, loff_t size)
{
	struct rio_object *object = &RIO_I(inode)->object;
	struct rio_delta *delta;

	mutex_lock(&object->lock);
	delta = rio_delta_join(inode);
	i_size_write(inode, size);
	object->hole_start = start;
	object->hole_end = end;
	rio_object_publish(delta);
	mutex_unlock(&object->lock);
}

void rio_object_note_fallocate(struct inode *inode, int mode, loff_t start, loff_t end)
{
	struct rio_object *object = &RIO_I(inode)->object;

	mutex_lock(&object->lock);
	rio_delta_add_range(rio_delta_join(inode), mode, start, end);
	mutex_unlock(&object->lock);
}

bool rio_object_will_be_cut(struct inode *inode)
{
	struct rio_object *object = &RIO_I(inode)->object;

	return rio_object_cut(object) != RIO_NO_CUT ||
	       rio_epoch_is_live(RIO_FS(inode), READ_ONCE(object->cut_epoch));
}

void rio_object_refresh(struct inode *inode)
{
	struct rio_object *object = &RIO_I(inode)->object;

	mutex_lock(&object->lock);
	if (object->slot)
		rio_object_publish(rio_delta_join(inode));
	mutex_unlock(&object->lock);
}

void rio_object_relabel(struct inode *inode, struct dentry *dentry)
{
	struct rio_object *object = &RIO_I(inode)->object;

	mutex_lock(&object->lock);
	if (object->slot) {
		rio_slot_write_label(inode, dentry);
		/* A hint is not worth waiting for. */
		if (inode->i_nlink && rio_has_room(inode, RIO_NEED_RING))
			rio_delta_join(inode);
	}
	mutex_unlock(&object->lock);
}

int rio_object_snapshot(struct inode *inode, struct rio_snapshot *snapshot)
{
	struct rio_object *object = &RIO_I(inode)->object;
	int err;

	/* The lock keeps further truncations out. */
	lockdep_assert_held(&RIO_I(inode)->writeback_lock);
	err = rio_epoch_commit(RIO_FS(inode), object->cut_epoch);
	if (err)
		return err;
	mutex_lock(&object->lock);
	snapshot->epoch = object->logged_epoch;
	snapshot->size = object->logged_size;
	snapshot->cut = object->cut;
	object->cut_since_snapshot = RIO_NO_CUT;
	mutex_unlock(&object->lock);
	return rio_epoch_commit(RIO_FS(inode), snapshot->epoch);
}

void rio_object_committed(struct inode *inode)
{
	struct rio_object *object = &RIO_I(inode)->object;

	mutex_lock(&object->lock);
	if (object->cut != object->cut_since_snapshot) {
		rio_object_set_cut(inode, object->cut_since_snapshot);
		rio_object_publish_in_slot(inode);
	}
	mutex_unlock(&object->lock);
}

static bool rio_object_is_at_rest(struct inode *inode)
{
	const struct rio_object *object = &RIO_I(inode)->object;

	return !object->changers && !atomic_long_read(&RIO_I(inode)->registered) &&
	       !object->deltas[0] && !object->deltas[1] &&
	       !rio_epoch_is_live(RIO_FS(inode), object->logged_epoch);
}

bool rio_object_settle(struct inode *inode)
{
	struct rio_object *object = &RIO_I(inode)->object;
	bool unpinned;

	mutex_lock(&object->lock);
	unpinned = rio_object_is_at_rest(inode) && rio_unpin_if_durable(inode);
	if (unpinned && object->slot) {
		WRITE_ONCE(object->first_epoch, 0);
		rio_slot_free(RIO_FS(inode), object);
	}
	mutex_unlock(&object->lock);
	return unpinned;
}

void rio_object_destroy(struct inode *inode)
{
	if (!RIO_I(inode)->object.slot)
		return;
	rio_object_set_cut(inode, RIO_NO_CUT);
	rio_slot_free(RIO_FS(inode), &RIO_I(inode)->object);
}
