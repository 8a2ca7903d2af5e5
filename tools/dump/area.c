// SPDX-License-Identifier: GPL-2.0
#include "tools/dump/area.h"
#include "tools/reserve/checksum.h"

bool read_log(const struct mirror *mirror, uint64_t block, size_t count, void *buffer)
{
	uint64_t start = le64toh(mirror->header.log_start);

	return block + count <= le64toh(mirror->header.blocks) - start &&
	       !device_read(&mirror->device, start + block, count, buffer);
}

bool read_ring(const struct mirror *mirror, uint64_t block, size_t count, void *buffer)
{
	return block + count <= le64toh(mirror->header.ring_blocks) &&
	       !device_read(&mirror->device, le64toh(mirror->header.ring_start) + block, count,
			    buffer);
}

static bool read_blocks(const struct area *area, size_t mirror, uint64_t block, size_t count,
			void *buffer)
{
	return (area->is_ring ? read_ring : read_log)(area->mirrors[mirror], block, count, buffer);
}

static bool read_page(const struct area *area, const struct saved_page *page, void *buffer)
{
	for (size_t i = 0; i < area->count; i++)
		if (read_blocks(area, i, page->block, 1, buffer) &&
		    page_checksum(buffer) == page->checksum)
			return true;
	return false;
}

void area_read_run(const struct area *area, const struct saved_page *pages, size_t count,
		   void *buffer, bool *good)
{
	bool at_once = count && read_blocks(area, 0, pages->block, count, buffer);

	for (size_t i = 0; i < count; i++) {
		char *data = (char *)buffer + i * RIO_BLOCK_SIZE;

		good[i] = (at_once && page_checksum(data) == pages[i].checksum) ||
			  read_page(area, &pages[i], data);
	}
}

int area_has_changed(const struct area *area)
{
	return fail("%s no longer returns what it did a moment ago; try again",
		    area->mirrors[0]->device.path);
}

int area_read(const struct area *area, const struct saved_page *pages, size_t count, void *buffer)
{
	bool good[RIO_SEGMENT_PAGES];

	for (size_t done = 0, run; done < count; done += run) {
		for (run = 1; done + run < count && run < ARRAY_SIZE(good); run++)
			if (pages[done + run].block != pages[done].block + run)
				break;
		area_read_run(area, pages + done, run, (char *)buffer + done * RIO_BLOCK_SIZE, good);
		if (memchr(good, false, run))
			return area_has_changed(area);
	}
	return 0;
}

const struct saved_page *pages_of(const struct saved_page *pages, size_t total, uint64_t owner,
				  size_t *count)
{
	size_t first = 0, end = total;

	while (first < end) {
		size_t middle = first + (end - first) / 2;

		if (pages[middle].owner < owner)
			first = middle + 1;
		else
			end = middle;
	}
	while (end < total && pages[end].owner == owner)
		end++;
	*count = end - first;
	return *count ? pages + first : NULL;
}
