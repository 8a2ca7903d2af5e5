// SPDX-License-Identifier: GPL-2.0
#include <linux/gfp.h>
#include <linux/mm.h>

#include "pool.h"
#include "protect.h"

/*
 * Pages to each TLB shootdown. More would make the shootdowns rarer, but a
 * writer who is preempted by a refill would be held up for longer.
 */
#define REFILL_PAGES 64

static bool rio_pool_refill(struct rio_pool *pool, gfp_t gfp)
{
	struct rio_shootdown shootdown = {};
	unsigned int count;
	LIST_HEAD(pages);

	for (count = 0; count < REFILL_PAGES; count++) {
		struct page *page = alloc_page(gfp);

		if (!page)
			break;
		if (rio_protect(page, &shootdown)) {
			__free_page(page);
			break;
		}
		list_add_tail(&page->lru, &pages);
	}
	rio_shootdown_finish(&shootdown);

	spin_lock(&pool->lock);
	list_splice_tail(&pages, &pool->pages);
	WRITE_ONCE(pool->count, pool->count + count);
	spin_unlock(&pool->lock);
	return count;
}

static bool rio_pool_is_low(const struct rio_pool *pool)
{
	return rio_pool_count(pool) < pool->low;
}

/*
 * Refills in the background, so that writers do not wait for a shootdown.
 * Nobody needs these pages yet, so it gives up when memory is short.
 */
static void rio_pool_top_up(struct work_struct *work)
{
	struct rio_pool *pool = container_of(work, struct rio_pool, top_up);
	gfp_t gfp = pool->gfp | __GFP_NORETRY | __GFP_NOWARN;

	while (rio_pool_is_low(pool) && rio_pool_refill(pool, gfp))
		cond_resched();
}

void rio_pool_init(struct rio_pool *pool, unsigned int low, gfp_t gfp, bool protect)
{
	*pool = (struct rio_pool){ .low = low, .gfp = gfp, .protect = protect };
	spin_lock_init(&pool->lock);
	INIT_LIST_HEAD(&pool->pages);
	INIT_WORK(&pool->top_up, rio_pool_top_up);
}

static struct page *rio_pool_take(struct rio_pool *pool)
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
		page = rio_pool_take(pool);
	} while (!page && rio_pool_refill(pool, pool->gfp));
	if (rio_pool_is_low(pool) && !work_pending(&pool->top_up))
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
	while ((page = rio_pool_take(pool)))
		rio_pool_free(page);
}
