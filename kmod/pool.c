// SPDX-License-Identifier: GPL-2.0
#include <linux/gfp.h>
#include <linux/mm.h>

#include "pool.h"
#include "protect.h"

#define REFILL_PAGES 64

void rio_pool_init(struct rio_pool *pool, gfp_t gfp, bool protect)
{
	spin_lock_init(&pool->lock);
	INIT_LIST_HEAD(&pool->pages);
	pool->gfp = gfp;
	pool->protect = protect;
}

static struct page *take(struct rio_pool *pool)
{
	struct page *page;

	spin_lock(&pool->lock);
	page = list_first_entry_or_null(&pool->pages, struct page, lru);
	if (page)
		list_del(&page->lru);
	spin_unlock(&pool->lock);
	return page;
}

static bool refill(struct rio_pool *pool)
{
	struct rio_shootdown shootdown = {};
	unsigned int count;
	LIST_HEAD(pages);

	for (count = 0; count < REFILL_PAGES; count++) {
		struct page *page = alloc_page(pool->gfp);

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
	list_splice(&pages, &pool->pages);
	spin_unlock(&pool->lock);
	return count;
}

struct page *rio_pool_alloc(struct rio_pool *pool)
{
	struct page *page;

	if (!pool->protect)
		return alloc_page(pool->gfp);
	do {
		page = take(pool);
	} while (!page && refill(pool));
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

	while ((page = take(pool)))
		rio_pool_free(page);
}
