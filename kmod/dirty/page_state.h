/* SPDX-License-Identifier: GPL-2.0 */
/* What Rio remembers of a registered page: its private word, one flag and two tags. */
#ifndef RIO_DIRTY_PAGE_STATE_H
#define RIO_DIRTY_PAGE_STATE_H

#include <linux/bitfield.h>
#include <linux/pagemap.h>

#include "kmod/core/fs.h"
#include "kmod/mem/registry.h"
#include "kmod/sched/epochs.h"

/*
 * These tags mark pages in their mapping. The VM uses the first only in helpers
 * for ->writepages that Rio does not call. The second says that some page table
 * may let user space store to the page without a fault, and makes the VM call
 * ->writepages.
 */
#define RIO_TAG_REGISTERED	PAGECACHE_TAG_TOWRITE
#define RIO_TAG_WRITABLE	PAGECACHE_TAG_DIRTY

#define RIO_PAGE_REGISTERED	BIT(0)
#define RIO_PAGE_EXPOSED	BIT(1)
#define RIO_PAGE_BACKED		BIT(2)		/* it has its block below, and so owes nothing */
#define RIO_PAGE_RECLAIM_TIME	GENMASK(6, 3)	/* see rio_reclaim_is_circling() */
#define RIO_PAGE_USER		GENMASK(14, 7)	/* a hash of who exposed it */
#define RIO_PAGE_ENTRY		GENMASK(39, 15)	/* in the registry */
#define RIO_PAGE_SINCE		GENMASK(63, 64 - RIO_EPOCH_BITS)

static_assert(RIO_REGISTRY_ENTRIES <= RIO_PAGE_ENTRY >> __bf_shf(RIO_PAGE_ENTRY));
static_assert(RIO_PAGE_SINCE > RIO_PAGE_ENTRY && !(RIO_PAGE_SINCE & RIO_PAGE_ENTRY));

#define rio_page_get(folio, field) FIELD_GET(field, (unsigned long)READ_ONCE((folio)->private))
#define rio_page_set(folio, field, value) rio_page_update(folio, field, FIELD_PREP(field, value))

/* Some fields change under the folio's lock, and others under the file's object.lock. */
static inline void rio_page_update(struct folio *folio, unsigned long mask, unsigned long bits)
{
	void *old = READ_ONCE(folio->private);

	while (!try_cmpxchg(&folio->private, &old, (void *)(((unsigned long)old & ~mask) | bits)))
		;
}

static inline bool rio_page_registered(struct folio *folio)
{
	return folio_test_private(folio);
}

static inline bool rio_page_exposed(struct folio *folio)
{
	return rio_page_get(folio, RIO_PAGE_EXPOSED);
}

/*
 * Whether a checkpoint has begun to copy the page below, and it has not changed
 * since. That copy may have failed, unless the ring's tail has passed the page's
 * epoch. The flag is set and cleared under object.lock.
 */
static inline bool rio_page_copied(struct folio *folio)
{
	return folio_test_checked(folio) && !rio_page_exposed(folio);
}

/* Whether a checkpoint has failed to end the exposure, because somebody holds a reference. */
static inline bool rio_page_held(struct folio *folio)
{
	return folio_test_checked(folio) && rio_page_exposed(folio);
}

/* The epoch of the page's first change after a checkpoint last copied it. */
static inline u64 rio_page_since(struct folio *folio)
{
	u64 low_bits = rio_page_get(folio, RIO_PAGE_SINCE);
	u64 open = rio_open_epoch(RIO_FS(folio->mapping->host));

	return open - ((open - low_bits) & FIELD_MAX(RIO_PAGE_SINCE));
}

static inline void rio_page_set_since(struct folio *folio, u64 epoch)
{
	rio_page_set(folio, RIO_PAGE_SINCE, epoch & FIELD_MAX(RIO_PAGE_SINCE));
}

static inline u64 rio_page_checksum(struct folio *folio)
{
	return rio_registry_checksum(&RIO_FS(folio->mapping->host)->registry,
				     rio_page_get(folio, RIO_PAGE_ENTRY));
}

static inline void rio_page_set_checksum(struct folio *folio, u64 checksum)
{
	rio_registry_set_checksum(&RIO_FS(folio->mapping->host)->registry,
				  rio_page_get(folio, RIO_PAGE_ENTRY), checksum);
}

static inline void rio_page_set_tag(struct folio *folio, xa_mark_t tag)
{
	struct xarray *pages = &folio->mapping->i_pages;

	xa_lock_irq(pages);
	__xa_set_mark(pages, folio->index, tag);
	xa_unlock_irq(pages);
}

static inline void rio_page_clear_tag(struct folio *folio, xa_mark_t tag)
{
	struct xarray *pages = &folio->mapping->i_pages;

	xa_lock_irq(pages);
	__xa_clear_mark(pages, folio->index, tag);
	xa_unlock_irq(pages);
}

#endif
