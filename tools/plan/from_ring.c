// SPDX-License-Identifier: GPL-2.0
#include "tools/plan/fold.h"
#include "tools/plan/from_ring.h"

static const struct saved_page *images_of(const struct ring *ring, const struct ring_file *logged,
					  size_t *count)
{
	return pages_of(ring->files.pages, ring->files.page_count, logged->slot.id, count);
}

void take_from_ring(struct file *file, const struct ring *ring, const struct ring_file *logged)
{
	struct node *node = file->node;

	file->slot = logged->slot;
	file->pages = images_of(ring, logged, &file->page_count);
	if (!node->label && logged->label)
		node->label = must(strdup(logged->label));
	if (logged->range_count)
		file->ranges = must(calloc(logged->range_count, sizeof(*file->ranges)));
	for (size_t i = 0; i < logged->range_count; i++) {
		file->ranges[i] = (struct step){
			.record.op = RIO_OP_FALLOCATE,
			.record.flags = logged->ranges[i].mode,
			.record.range = &logged->ranges[i].range,
			.object = node,
		};
		fold_step(&file->ranges[i]);
	}
}

/* A cut that is lower in the dump than in the ring is newer than all of the ring's images. */
static bool may_be_live(const struct file *file, const struct ring_file *logged,
			const struct saved_page *image)
{
	uint64_t offset = image->index * RIO_BLOCK_SIZE;

	return offset < file->slot.size &&
	       (offset < file->slot.cut || file->slot.cut >= logged->slot.cut);
}

void mend_from_ring(struct file *file, const struct ring *ring, const struct ring_file *logged,
		    bool may_lack_pages)
{
	size_t image_count, count = 0, at = 0;
	const struct saved_page *images = images_of(ring, logged, &image_count);
	struct saved_page *merged;

	if (!image_count || (!file->bad_pages && !may_lack_pages))
		return;
	merged = must(calloc(file->page_count + image_count, sizeof(*merged)));
	for (const struct saved_page *image = images; image < images + image_count; image++) {
		bool is_in_dump;

		while (at < file->page_count && file->pages[at].index < image->index)
			merged[count++] = file->pages[at++];
		is_in_dump = at < file->page_count && file->pages[at].index == image->index;
		if (is_in_dump ? file->pages[at].state == PAGE_GOOD : !may_lack_pages)
			continue;
		if (!may_be_live(file, logged, image))
			continue;
		at += is_in_dump;
		merged[count] = *image;
		merged[count++].owner = file->slot.id;
		file->is_mended = true;
	}
	while (at < file->page_count)
		merged[count++] = file->pages[at++];
	file->merged_pages = merged;
	file->pages = merged;
	file->page_count = count;
}
