/* SPDX-License-Identifier: GPL-2.0 */
/* Builds the tree that safesync/registry.h describes, with no more pages than the reserve holds. */
#ifndef RIO_MEM_REGISTRY_H
#define RIO_MEM_REGISTRY_H

#include <linux/idr.h>
#include <linux/mutex.h>
#include <linux/uuid.h>

#include "safesync/registry.h"
#include "pool.h"

struct rio_registry {
	struct rio_registry_root *root;
	struct rio_pool pool;		/* zeroed pages for the tree, log and object table */
	struct mutex grow_lock;		/* guards the links of the tree */
	struct ida entries;
	atomic_long_t used;
	long limit;
};

/* A registered page of Rio's own. */
struct rio_own_page {
	struct page *page;
	int entry;
};

void rio_registry_init(struct rio_registry *registry, bool protect);
int rio_registry_create(struct rio_registry *registry, const uuid_t *uuid, u64 epoch);
void rio_registry_destroy(struct rio_registry *registry);
void rio_registry_set_durable(struct rio_registry *registry, u64 seq);
/* Makes the root's latest_ctime at least @seconds. Takes no lock, and seldom has to write. */
void rio_registry_raise_ctime(struct rio_registry *registry, time64_t seconds);

/* Returns the number of an unpublished entry, or -ENOBUFS when the registry is full. */
int rio_registry_alloc(struct rio_registry *registry);
void rio_registry_free(struct rio_registry *registry, int number);
void rio_registry_publish(struct rio_registry *registry, int number, struct page *page, u64 owner,
			  u64 index, u64 checksum);
u64 rio_registry_checksum(struct rio_registry *registry, int number);
void rio_registry_set_checksum(struct rio_registry *registry, int number, u64 checksum);

int rio_own_page_alloc(struct rio_registry *registry, struct rio_own_page *own, u64 owner,
		       u64 index);
void rio_own_page_free(struct rio_registry *registry, struct rio_own_page *own);

static inline long rio_registry_used(const struct rio_registry *registry)
{
	return atomic_long_read(&registry->used);
}

static inline long rio_registry_limit(const struct rio_registry *registry)
{
	return READ_ONCE(registry->limit);
}

static inline bool rio_registry_full(const struct rio_registry *registry)
{
	return rio_registry_used(registry) >= rio_registry_limit(registry);
}

static inline time64_t rio_registry_latest_ctime(const struct rio_registry *registry)
{
	return READ_ONCE(registry->root->latest_ctime);
}

static inline u64 rio_registry_durable(const struct rio_registry *registry)
{
	return READ_ONCE(registry->root->durable_seq);
}

#endif
