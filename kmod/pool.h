/* SPDX-License-Identifier: GPL-2.0 */
/* Free pages that are protected already, so that one TLB shootdown serves many. */
#ifndef RIO_POOL_H
#define RIO_POOL_H

#include <linux/mm_types.h>
#include <linux/spinlock.h>

struct rio_pool {
	spinlock_t lock;	/* guards @pages */
	struct list_head pages;
	gfp_t gfp;
	bool protect;
};

void rio_pool_init(struct rio_pool *pool, gfp_t gfp, bool protect);
void rio_pool_destroy(struct rio_pool *pool);
struct page *rio_pool_alloc(struct rio_pool *pool);
void rio_pool_free(struct page *page);

#endif
