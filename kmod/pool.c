// SPDX-License-Identifier: GPL-2.0
#include <linux/gfp.h>
#include <linux/mm.h>

#include "pool.h"
#include "protect.h"

/* For a caller that has found the pool empty, and may be short of memory. */
#define URGENT_PAGES 32

static bool refill(struct rio_pool *pool, unsigned int wanted, gfp_t gfp)
{
	struct rio_shootdown shootdown = {};
	unsigned int count;
	LIST_HEAD(pages);

	for (count = 0; count < wanted; count++) {
		struct page *page = alloc_page(gfp);

		if (!page)
			break;
		if (rio_protect(page, &shootdown)) {
			__free_page(page);
			break;
		}
		list_add_tail(&page->lru, &pages);
		cond_resched();
	}
	rio_shootdown_finish(&shootdown);

	spin_lock(&pool->lock);
	list_splice_tail(&pages, &pool->pages);
	WRITE_ONCE(pool->count, pool->count + count);
	spin_unlock(&pool->lock);
	return count;
}

/* Spares writers the wait for other CPUs. Nobody needs the pages yet, so it does not insist. */
static void top_up(struct work_struct *work)
{
	struct rio_pool *pool = container_of(work, struct rio_pool, top_up);

	if (rio_pool_count(pool) < pool->batch)
		refill(pool, pool->batch, pool->gfp | __GFP_NORETRY | __GFP_NOWARN);
}

void rio_pool_init(struct rio_pool *pool, unsigned int batch, gfp_t gfp, bool protect)
{
	*pool = (struct rio_pool){ .batch = batch, .gfp = gfp, .protect = protect };
	spin_lock_init(&pool->lock);
	INIT_LIST_HEAD(&pool->pages);
	INIT_WORK(&pool->top_up, top_up);
}

static struct page *take(struct rio_pool *pool)
{
	struct page *page;

	spin_lock(&pool->lock);
	page = list_first_entry_or_null(&pool->pages, struct page, lru);
	if (page) {
		list_del(&page->lru);
		WRITE_ONCE(pool->count, pool->count - 1);
	}
	spin_unlock(&pool->lock);
	return page;
}

struct page *rio_pool_alloc(struct rio_pool *pool)
{
	struct page *page;

	if (!pool->protect)
		return alloc_page(pool->gfp);
	do {
		page = take(pool);
	} while (!page && refill(pool, URGENT_PAGES, pool->gfp));
	if (rio_pool_count(pool) < pool->batch && !work_pending(&pool->top_up))
		queue_work(system_unbound_wq, &pool->top_up);
	return page;
}

void rio_pool_free(struct page *page)
{
	rio_unprotect(page);
	put_page(page);
}

void rio_pool_destroy(struct rio_pool *pool)
{
	struct page *page;

	cancel_work_sync(&pool->top_up);
	while ((page = take(pool)))
		rio_pool_free(page);
}
