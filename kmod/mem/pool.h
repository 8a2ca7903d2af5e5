/* SPDX-License-Identifier: GPL-2.0 */
/* Free pages that are protected already, so that one TLB shootdown serves many. */
#ifndef RIO_MEM_POOL_H
#define RIO_MEM_POOL_H

#include <linux/mm_types.h>
#include <linux/spinlock.h>
#include <linux/workqueue.h>

struct rio_pool {
	spinlock_t lock;	/* guards @pages and @count */
	struct list_head pages;
	unsigned int count;
	unsigned int low;
	struct work_struct top_up;
	gfp_t gfp;
	bool protect;
};

/* Once in use, it is topped up in the background whenever it has fewer than @low pages. */
void rio_pool_init(struct rio_pool *pool, unsigned int low, gfp_t gfp, bool protect);
void rio_pool_destroy(struct rio_pool *pool);
struct page *rio_pool_alloc(struct rio_pool *pool);
void rio_pool_free(struct page *page);

static inline unsigned int rio_pool_count(const struct rio_pool *pool)
{
	return READ_ONCE(pool->count);
}

#endif
