// SPDX-License-Identifier: GPL-2.0
#include <linux/slab.h>

#include "kmod/core/fs.h"
#include "kmod/mem/checksum.h"
#include "kmod/mem/protect.h"
#include "kmod/mem/registry.h"
#include "safesync/contents.h"
#include "log.h"

#define SUMMED_FROM	offsetof(struct rio_record, seq)

struct log_page {
	struct list_head list;
	struct rio_own_page own;
	size_t used;
	u64 last_seq;
};

int rio_log_create(struct rio_fs *fs)
{
	fs->log = kmalloc(sizeof(*fs->log), GFP_KERNEL);
	if (!fs->log)
		return -ENOMEM;
	mutex_init(&fs->log->lock);
	INIT_LIST_HEAD(&fs->log->pages);
	return 0;
}

void rio_log_destroy(struct rio_fs *fs)
{
	rio_log_retire(fs, U64_MAX);
	kfree(fs->log);
}

static struct log_page *rio_log_page_with_room(struct rio_fs *fs, size_t size)
{
	struct rio_log *log = fs->log;
	struct log_page *page;
	int err;

	if (!list_empty(&log->pages)) {
		page = list_last_entry(&log->pages, struct log_page, list);
		if (page->used + size <= PAGE_SIZE)
			return page;
	}
	page = kzalloc(sizeof(*page), GFP_NOFS);
	if (!page)
		return ERR_PTR(-ENOMEM);
	err = rio_own_page_alloc(&fs->registry, &page->own, RIO_OWNER_LOG, fs->log_seq + 1);
	if (err) {
		kfree(page);
		return ERR_PTR(err);
	}
	list_add_tail(&page->list, &log->pages);
	return page;
}

static u64 rio_record_seed(const struct rio_record *record, size_t size)
{
	return size | (u64)le16_to_cpu(record->op) << 16 | (u64)le32_to_cpu(record->flags) << 32;
}

static void rio_record_seal(struct rio_record *record, size_t size, u64 seq)
{
	record->seq = cpu_to_le64(seq);
	record->checksum = cpu_to_le64(rio_checksum(&record->seq, size - SUMMED_FROM,
						    rio_record_seed(record, size)));
}

int rio_log_append(struct rio_fs *fs, struct rio_record *record, size_t size)
{
	const size_t head = sizeof(record->size);
	struct log_page *page;
	struct rio_record *copy;

	lockdep_assert_held(&fs->log->lock);
	page = rio_log_page_with_room(fs, size);
	if (IS_ERR(page))
		return PTR_ERR(page);
	page->last_seq = fs->log_seq + 1;
	rio_record_seal(record, size, page->last_seq);

	rio_window_open();
	copy = rio_writable(page_address(page->own.page) + page->used);
	memcpy((void *)copy + head, (void *)record + head, size - head);
	rio_checksum_verify(&copy->seq, size - SUMMED_FROM, rio_record_seed(copy, size),
			    le64_to_cpu(copy->checksum));
	/* The size comes last, because replay takes a record that has one to be complete. */
	smp_store_release(&copy->size, cpu_to_le16(size));
	rio_window_close();

	page->used += size;
	WRITE_ONCE(fs->log_seq, page->last_seq);
	return 0;
}

void rio_log_retire(struct rio_fs *fs, u64 seq)
{
	struct log_page *page, *next;

	mutex_lock(&fs->log->lock);
	list_for_each_entry_safe(page, next, &fs->log->pages, list) {
		if (page->last_seq > seq)
			break;
		rio_own_page_free(&fs->registry, &page->own);
		list_del(&page->list);
		kfree(page);
		cond_resched();
	}
	mutex_unlock(&fs->log->lock);
}
