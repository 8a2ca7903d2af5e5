// SPDX-License-Identifier: GPL-2.0
#include <linux/gfp.h>
#include <linux/mm.h>

#include "pool.h"
#include "protect.h"

/* More would share a shootdown better, but hold up a writer whom the top-up preempts. */
#define REFILL_PAGES 64

static bool refill(struct rio_pool *pool, gfp_t gfp)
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

static bool is_low(const struct rio_pool *pool)
{
	return rio_pool_count(pool) < pool->low;
}

/* Spares writers the wait for other CPUs. Nobody needs the pages yet, so it does not insist. */
static void top_up(struct work_struct *work)
{
	struct rio_pool *pool = container_of(work, struct rio_pool, top_up);

	while (is_low(pool) && refill(pool, pool->gfp | __GFP_NORETRY | __GFP_NOWARN))
		cond_resched();
}

void rio_pool_init(struct rio_pool *pool, unsigned int low, gfp_t gfp, bool protect)
{
	*pool = (struct rio_pool){ .low = low, .gfp = gfp, .protect = protect };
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
	} while (!page && refill(pool, pool->gfp));
	if (is_low(pool) && !work_pending(&pool->top_up))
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
