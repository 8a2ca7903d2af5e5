// SPDX-License-Identifier: GPL-2.0
#include "walk.h"

/* An unused link is skipped; a bad one is skipped and counted. */
static bool rio_walk_follow(struct rio_walk *walk, __u64 link, void *to)
{
	if (!link)
		return false;
	if (link % RIO_BLOCK_SIZE == 0 && walk->memory->read_page(walk->memory, link, to))
		return true;
	walk->lost++;
	return false;
}

static bool rio_walk_next_directory(struct rio_walk *walk)
{
	while (walk->next_directory < RIO_ROOT_LINKS) {
		__u64 link = walk->root.directories[walk->next_directory++];

		if (rio_walk_follow(walk, link, walk->directory)) {
			walk->next_table = 0;
			return true;
		}
	}
	return false;
}

static bool rio_walk_next_table(struct rio_walk *walk)
{
	while (walk->next_table < RIO_DIRECTORY_LINKS || rio_walk_next_directory(walk)) {
		if (rio_walk_follow(walk, walk->directory[walk->next_table++], walk->table)) {
			walk->next_entry = 0;
			return true;
		}
	}
	return false;
}

static bool is_owner(__u64 owner)
{
	return owner == RIO_OWNER_LOG || owner == RIO_OWNER_OBJECTS || owner >= RIO_FIRST_OBJECT_ID;
}

/* Says whose page was lost, so that replay need not distrust every other file too. */
static void rio_walk_name_loss(struct rio_walk *walk, const struct rio_registry_entry *entry)
{
	if (walk->named < RIO_NAMED_LOSSES)
		walk->losses[walk->named++] = (struct rio_loss) {
			.owner = rio_le64(entry->owner),
			.index = rio_le64(entry->index),
		};
}

void rio_walk_start(struct rio_walk *walk, const struct rio_memory *memory, __u64 root)
{
	walk->memory = memory;
	walk->lost = 0;
	walk->named = 0;
	walk->next_directory = 0;
	walk->next_table = RIO_DIRECTORY_LINKS;
	walk->next_entry = RIO_TABLE_ENTRIES;
	if (!rio_walk_follow(walk, root, &walk->root))
		__builtin_memset(&walk->root, 0, sizeof(walk->root));
}

const struct rio_registry_entry *rio_walk_next(struct rio_walk *walk, void *page)
{
	while (walk->next_entry < RIO_TABLE_ENTRIES || rio_walk_next_table(walk)) {
		const struct rio_registry_entry *entry = &walk->table[walk->next_entry++];

		if (!entry->address)
			continue;
		if (!is_owner(entry->owner)) {
			walk->lost++;
			continue;
		}
		if (rio_walk_follow(walk, entry->address, page))
			return entry;
		rio_walk_name_loss(walk, entry);
	}
	return NULL;
}
