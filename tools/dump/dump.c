// SPDX-License-Identifier: GPL-2.0
#include "safesync/registry.h"
#include "tools/dump/dump.h"
#include "tools/lib/text.h"
#include "tools/reserve/checksum.h"
#include "tools/reserve/cohort.h"

#define SEGMENT_BLOCKS	(RIO_SEGMENT_PAGES + 1)
#define MAX_SEGMENTS	(RIO_REGISTRY_ENTRIES / RIO_SEGMENT_PAGES + 1)
/* Without a COMMIT, so many missing segments in a row are taken for the end. */
#define MAX_GAP		64

static uint64_t segment_block(uint64_t number)
{
	return 1 + (number - 1) * SEGMENT_BLOCKS;
}

static bool read_segment(const struct mirror *mirror, uint64_t block, enum rio_segment_type type,
			 struct rio_segment *segment)
{
	const struct rio_header *header = &mirror->header;

	return read_log(mirror, block, 1, segment) &&
	       le64toh(segment->magic) == RIO_SEGMENT_MAGIC && le32toh(segment->type) == type &&
	       !memcmp(segment->uuid, header->uuid, UUID_SIZE) &&
	       segment->epoch == header->epoch && segment->nonce == header->nonce &&
	       le64toh(segment->checksum) == block_checksum(segment);
}

static bool read_descriptor(const struct mirror *mirror, uint64_t number,
			    struct rio_segment *segment)
{
	return read_segment(mirror, segment_block(number), RIO_SEGMENT_DATA, segment) &&
	       le64toh(segment->number) == number && segment->pages &&
	       le32toh(segment->pages) <= RIO_SEGMENT_PAGES;
}

/* A COMMIT counts only where its own counts put it. */
static bool read_commit(const struct mirror *mirror, uint64_t block, struct rio_segment *segment)
{
	uint64_t pages, segments;

	if (!read_segment(mirror, block, RIO_SEGMENT_COMMIT, segment))
		return false;
	pages = le64toh(segment->summary.pages);
	segments = le32toh(segment->summary.segments);
	return pages <= RIO_REGISTRY_ENTRIES && segments == howmany(pages, RIO_SEGMENT_PAGES) &&
	       le64toh(segment->number) == segments + 1 && block == 1 + segments + pages;
}

struct verified_segment {
	struct saved_page pages[RIO_SEGMENT_PAGES];
	size_t count;
	size_t good;
};

static void verify_segment(const struct dump *dump, const struct rio_segment *segment,
			   struct verified_segment *result)
{
	static char buffer[RIO_SEGMENT_PAGES * RIO_BLOCK_SIZE];
	bool good[RIO_SEGMENT_PAGES];

	result->count = le32toh(segment->pages);
	result->good = 0;
	for (size_t i = 0; i < result->count; i++)
		result->pages[i] = (struct saved_page){
			.owner = le64toh(segment->page[i].owner),
			.index = le64toh(segment->page[i].index),
			.checksum = le64toh(segment->page[i].stored_checksum),
			.block = segment_block(le64toh(segment->number)) + 1 + i,
		};
	area_read_run(&dump->area, result->pages, result->count, buffer, good);
	for (size_t i = 0; i < result->count; i++) {
		uint64_t written = le64toh(segment->page[i].written_checksum);

		if (!good[i])
			result->pages[i].state = PAGE_UNREADABLE;
		else if (written != RIO_UNSUMMED && written != result->pages[i].checksum)
			result->pages[i].state = PAGE_SCRIBBLED;
		else
			result->good++;
	}
}

/* Takes the segment from the mirror where most of it is good. Returns its length. */
static size_t load_segment(struct dump *dump, uint64_t number)
{
	struct verified_segment best = {}, candidate;
	struct rio_segment segment;

	for (size_t i = 0; i < dump->area.count && (!best.count || best.good < best.count); i++) {
		if (!read_descriptor(dump->area.mirrors[i], number, &segment))
			continue;
		verify_segment(dump, &segment, &candidate);
		if (!best.count || candidate.good > best.good)
			best = candidate;
	}
	for (size_t i = 0; i < best.count; i++) {
		struct saved_page *page = &best.pages[i];

		dump->mismatches += page->state == PAGE_SCRIBBLED;
		if (page->state == PAGE_SCRIBBLED && dump->trust_ram)
			page->state = PAGE_GOOD;
		*APPEND(dump->pages, dump->page_count) = *page;
	}
	return best.count;
}

/* What one mirror says of the dump as a whole. */
struct outline {
	const struct mirror *mirror;
	struct rio_dump_summary summary;
	uint64_t segments;
	bool found;
	bool committed;
};

static void find_commit(struct outline *outline, uint64_t first, uint64_t count)
{
	struct rio_segment segment;

	for (uint64_t block = first; block < first + count && !outline->committed; block++) {
		if (!read_commit(outline->mirror, block, &segment))
			continue;
		outline->summary = segment.summary;
		outline->segments = le32toh(segment.summary.segments);
		outline->found = true;
		outline->committed = true;
	}
}

static struct outline read_outline(const struct mirror *mirror)
{
	struct outline outline = { .mirror = mirror };
	struct rio_segment segment;
	uint64_t end = 1;

	if (read_segment(mirror, 0, RIO_SEGMENT_BEGIN, &segment) && !segment.number) {
		outline.summary = segment.summary;
		outline.found = true;
	} else if (!read_log(mirror, 0, 1, &segment)) {
		outline.found = true;
	}
	for (uint64_t n = 1; n <= MAX_SEGMENTS && n <= outline.segments + MAX_GAP; n++) {
		if (!read_descriptor(mirror, n, &segment))
			continue;
		outline.found = true;
		outline.segments = n;
		end = segment_block(n) + 1 + le32toh(segment.pages);
		find_commit(&outline, end, 1);
		if (outline.committed)
			break;
	}
	/* The last descriptors may be the damaged ones. */
	find_commit(&outline, end, 2 * SEGMENT_BLOCKS + 1);
	return outline;
}

static int best_outline_first(const void *left, const void *right)
{
	const struct outline *a = left, *b = right;

	return COMPARE(b->committed, a->committed) ?: COMPARE(b->found, a->found) ?:
	       COMPARE(le64toh(a->summary.lost), le64toh(b->summary.lost)) ?:
	       COMPARE(b->segments, a->segments);
}

static struct outline choose_sources(struct dump *dump, const struct reserve *reserve)
{
	struct outline outlines[RIO_MAX_MIRRORS];
	size_t count = 0;

	outlines[count++] = read_outline(reserve->leader);
	for_each_mirror(mirror, reserve)
		if (mirror != reserve->leader && reserve_is_current(reserve, mirror) &&
		    !reserve_has_outgrown(reserve, mirror) && count < RIO_MAX_MIRRORS)
			outlines[count++] = read_outline(mirror);
	qsort(outlines, count, sizeof(outlines[0]), best_outline_first);
	/* If safe sync lost more on its way to one mirror, the segments do not line up. */
	for (size_t i = 0; i < count; i++)
		if (!outlines[i].committed || outlines[i].summary.pages == outlines[0].summary.pages)
			dump->area.mirrors[dump->area.count++] = outlines[i].mirror;
	return outlines[0];
}

static void add_losses(struct dump *dump, const struct rio_loss *losses)
{
	for (; dump->named_losses < RIO_NAMED_LOSSES && losses->owner; dump->named_losses++, losses++)
		*APPEND(dump->pages, dump->page_count) = (struct saved_page){
			.owner = le64toh(losses->owner),
			.index = le64toh(losses->index),
			.state = PAGE_LOST,
		};
}

static int compare_pages(const void *left, const void *right)
{
	const struct saved_page *a = left, *b = right;

	return COMPARE(a->owner, b->owner) ?: COMPARE(a->index, b->index) ?:
	       COMPARE(a->state, b->state);
}

/* Two different pages that claim one place cannot both be right, nor be told apart. */
static void sort_pages(struct dump *dump)
{
	struct saved_page *kept = dump->pages;

	if (!dump->page_count)
		return;
	qsort(dump->pages, dump->page_count, sizeof(*dump->pages), compare_pages);
	for (struct saved_page *page = kept + 1; page < dump->pages + dump->page_count; page++) {
		if (page->owner != kept->owner || page->index != kept->index)
			*++kept = *page;
		else if (page->state != PAGE_LOST && page->checksum != kept->checksum)
			kept->state = PAGE_SCRIBBLED;
	}
	dump->page_count = kept + 1 - dump->pages;
}

/* The dumps of Rio 0.1 lack the field, and the header's readings of the clock are next best. */
static int64_t latest_ctime(const struct rio_dump_summary *summary, const struct rio_header *header)
{
	return MAX((int64_t)le64toh(summary->latest_ctime), header_latest_time(header));
}

void dump_load(struct dump *dump, const struct reserve *reserve)
{
	struct outline outline;
	uint64_t pages;

	*dump = (struct dump){ .trust_ram = reserve->trust_ram };
	if (!header_is_mounted(&reserve->leader->header))
		return;
	outline = choose_sources(dump, reserve);
	dump->found = outline.found;
	dump->committed = outline.committed;
	dump->has_summary = outline.summary.time;
	dump->time = le64toh(outline.summary.time ?: reserve->leader->header.alive_time);
	dump->latest_ctime = latest_ctime(&outline.summary, &reserve->leader->header);
	dump->durable_seq = le64toh(outline.summary.durable_seq);
	dump->cause = le32toh(outline.summary.cause);
	dump->lost_entries = le64toh(outline.summary.lost);
	pages = le64toh(outline.summary.pages);

	for (uint64_t n = 1; n <= outline.segments; n++) {
		size_t expected = MIN(RIO_SEGMENT_PAGES, pages - (n - 1) * RIO_SEGMENT_PAGES);
		size_t loaded = load_segment(dump, n);

		if (!loaded || (outline.committed && loaded != expected))
			dump->lost_segments++;
		progress_show("Verifying the dump", n, outline.segments);
	}
	progress_end();
	add_losses(dump, outline.summary.losses);
	sort_pages(dump);
}

void dump_free(struct dump *dump)
{
	free(dump->pages);
}

const struct saved_page *dump_find(const struct dump *dump, uint64_t owner, size_t *count)
{
	return pages_of(dump->pages, dump->page_count, owner, count);
}

const char *dump_cause(const struct dump *dump)
{
	static const char *const names[] = {
		[RIO_CAUSE_PANIC] = "panic",
		[RIO_CAUSE_OOPS] = "oops",
		[RIO_CAUSE_STRAY_STORE] = "stray store",
		[RIO_CAUSE_HANG] = "hang",
		[RIO_CAUSE_NMI] = "NMI",
		[RIO_CAUSE_SYSRQ] = "SysRq",
		[RIO_CAUSE_REBOOT] = "reboot",
		[RIO_CAUSE_UNMOUNT] = "failed unmount",
	};

	return dump->cause && dump->cause < ARRAY_SIZE(names) ? names[dump->cause] : "crash";
}
