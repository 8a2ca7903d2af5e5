// SPDX-License-Identifier: GPL-2.0
/* Until ring_files_finish(), a page's block is its place, which also tells its age. */
#include <fcntl.h>
#include <search.h>

#include "tools/ring/files.h"

#define FIRST_PRUNING	1024

static int compare_ids(const void *left, const void *right)
{
	const struct ring_file *a = left, *b = right;

	return COMPARE(a->slot.id, b->slot.id);
}

static struct ring_file *find_file(const struct ring_files *files, uint64_t id)
{
	struct ring_file **found = tfind(&(struct ring_file){ .slot.id = id }, &files->by_id,
					 compare_ids);

	return found ? *found : NULL;
}

static void free_file(void *item)
{
	struct ring_file *file = item;

	free(file->label);
	free(file->ranges);
	free(file->erasures);
	free(file);
}

static struct ring_file *add_file(struct ring_files *files, uint64_t id, uint32_t place)
{
	struct ring_file *file = must(malloc(sizeof(*file)));

	*file = (struct ring_file){ .slot = { .id = id, .cut = RIO_NO_CUT }, .since = place };
	must(tsearch(file, &files->by_id, compare_ids));
	return file;
}

static void forget_file(struct ring_files *files, struct ring_file *file)
{
	tdelete(file, &files->by_id, compare_ids);
	free_file(file);
}

static void take_state(struct ring_file *file, const struct ring_entry *entry)
{
	uint64_t cut = file->slot.cut;

	file->slot = entry->slot;
	file->slot.cut = cut;
	free(file->label);
	file->label = *entry->label ? must(strdup(entry->label)) : NULL;
}

/* Erases the pages that lie wholly between the bytes @start and @end. */
static void add_erasure(struct ring_file *file, uint64_t start, uint64_t end, uint32_t place)
{
	*APPEND(file->erasures, file->erasure_count) =
		(struct erasure){ howmany(start, RIO_BLOCK_SIZE), end / RIO_BLOCK_SIZE, place };
}

static void add_range(struct ring_file *file, const struct ring_entry *entry, uint32_t place)
{
	*APPEND(file->ranges, file->range_count) =
		(struct ring_range){ entry->mode, { htole64(entry->offset), htole64(entry->length) } };
	if (entry->mode & (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE))
		add_erasure(file, entry->offset, entry->offset + entry->length, place);
}

static int by_page_then_latest(const void *left, const void *right)
{
	const struct saved_page *a = left, *b = right;

	return COMPARE(a->owner, b->owner) ?: COMPARE(a->index, b->index) ?:
	       COMPARE(b->block, a->block);
}

/* Sorts the images, and keeps only the latest of each page of a file that is not gone. */
static void prune_pages(struct ring_files *files)
{
	const struct ring_file *file = NULL;
	struct saved_page *pages = files->pages;
	size_t kept = 0;

	if (!pages)
		return;
	qsort(pages, files->page_count, sizeof(*pages), by_page_then_latest);
	for (size_t i = 0; i < files->page_count; i++) {
		if (kept && pages[kept - 1].owner == pages[i].owner &&
		    pages[kept - 1].index == pages[i].index)
			continue;
		if (!file || file->slot.id != pages[i].owner)
			file = find_file(files, pages[i].owner);
		if (file && pages[i].block >= file->since)
			pages[kept++] = pages[i];
	}
	files->page_count = kept;
	files->pages_when_pruned = kept;
}

/* A few pages that were rewritten each second must not cost memory for every image. */
static void add_page(struct ring_files *files, const struct ring_entry *entry, uint32_t place)
{
	if (files->page_count >= MAX(FIRST_PRUNING, 2 * files->pages_when_pruned))
		prune_pages(files);
	*APPEND(files->pages, files->page_count) = (struct saved_page){
		.owner = entry->id,
		.index = entry->index,
		.checksum = entry->checksum,
		.block = place,
		.is_in_ring = true,
	};
}

bool ring_files_add(struct ring_files *files, const struct ring_entry *entry, uint32_t place)
{
	struct ring_file *file = find_file(files, entry->id);

	if (!file && entry->type != RIO_RING_FILE)
		return entry->type == RIO_RING_GONE;
	switch (entry->type) {
	case RIO_RING_FILE:
		take_state(file ?: add_file(files, entry->id, place), entry);
		break;
	case RIO_RING_CUT:
		file->slot.cut = MIN(file->slot.cut, entry->offset);
		add_erasure(file, entry->offset, UINT64_MAX, place);
		break;
	case RIO_RING_RANGE:
		add_range(file, entry, place);
		break;
	case RIO_RING_PAGE:
		add_page(files, entry, place);
		break;
	case RIO_RING_GONE:
		forget_file(files, file);
		break;
	}
	return true;
}

static size_t first_page_from(const struct saved_page *pages, size_t count, uint64_t index)
{
	size_t first = 0;

	while (first < count) {
		size_t middle = first + (count - first) / 2;

		if (pages[middle].index < index)
			first = middle + 1;
		else
			count = middle;
	}
	return first;
}

/* @next leads from a page that has been judged towards the next one that has not. */
static size_t next_unjudged(size_t *next, size_t at)
{
	for (; next[at] != at; at = next[at])
		next[at] = next[next[at]];
	return at;
}

/*
 * Marks as lost the images that a later cut or hole has erased. Only the latest erasure of a
 * page matters. So they are taken in reverse, and each page is judged once, however many cover it.
 */
static void mark_erased(const struct ring_file *file, struct saved_page *pages, size_t count)
{
	size_t *next = must(calloc(count + 1, sizeof(*next)));

	for (size_t i = 0; i <= count; i++)
		next[i] = i;
	for (size_t i = file->erasure_count; i--;) {
		const struct erasure *erasure = &file->erasures[i];
		size_t at = next_unjudged(next, first_page_from(pages, count, erasure->first));

		for (; at < count && pages[at].index < erasure->end; at = next_unjudged(next, at)) {
			if (pages[at].block < erasure->when)
				pages[at].state = PAGE_LOST;
			next[at] = at + 1;
		}
	}
	free(next);
}

static void list_file(const void *node, VISIT visit, void *context)
{
	struct ring_files *files = context;

	if (visit == postorder || visit == leaf)
		*APPEND(files->list, files->count) = *(struct ring_file *const *)node;
}

void ring_files_finish(struct ring_files *files, uint64_t tail, uint64_t blocks)
{
	struct saved_page *pages = files->pages;
	size_t kept = 0, at = 0;

	twalk_r(files->by_id, list_file, files);
	prune_pages(files);
	for (size_t i = 0; i < files->count && at < files->page_count; i++) {
		const struct ring_file *file = files->list[i];
		size_t end = at;

		while (end < files->page_count && pages[end].owner == file->slot.id)
			end++;
		mark_erased(file, pages + at, end - at);
		for (; at < end; at++) {
			pages[at].block = (tail + pages[at].block) % blocks;
			if (pages[at].state == PAGE_GOOD &&
			    pages[at].index * RIO_BLOCK_SIZE < file->slot.size)
				pages[kept++] = pages[at];
		}
	}
	files->page_count = kept;
}

void ring_files_free(struct ring_files *files)
{
	tdestroy(files->by_id, free_file);
	free(files->list);
	free(files->pages);
	*files = (struct ring_files){};
}
