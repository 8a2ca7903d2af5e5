// SPDX-License-Identifier: GPL-2.0
/* The dump loop, between a made-up registry and a disk that reorders, fails and forgets. */
#include <kselftest_harness.h>

#include "safesync/readback.h"
#include "safesync/xxh64.h"
#include "tools/reserve/checksum.h"

#define RAM_PAGES	1024
#define DISK_BLOCKS	1024
#define ROOT		1
#define SEED		1

static char ram[RAM_PAGES][RIO_BLOCK_SIZE] __attribute__((aligned(RIO_BLOCK_SIZE)));
static unsigned int pages_used = ROOT + 1;
static struct rio_registry_entry *entries[RAM_PAGES];
static unsigned int entry_count;
static struct rio_loss expected_losses[RIO_NAMED_LOSSES];

static struct {
	char cache[DISK_BLOCKS][RIO_BLOCK_SIZE];
	char media[DISK_BLOCKS][RIO_BLOCK_SIZE];
	struct rio_request requests[RIO_MAX_TAGS];
	__u32 in_flight;
	unsigned int deepest, writes, resets;
	unsigned int fail_one_in;
	int bad_block;
	unsigned int restart_at;	/* this request fails, and takes the cache with it */
	unsigned int swap_at;		/* after this reset another disk answers */
	unsigned int writes_to_stranger;
	unsigned int silent_resets;	/* it answers nothing until reset this often */
	bool needs_reset, broke_contract, committed_early;
	__u64 now;
} model = { .bad_block = -1 };

static char buffer_memory[RIO_MAX_BUFFERS][RIO_BUFFER_BLOCKS * RIO_BLOCK_SIZE]
	__attribute__((aligned(RIO_BLOCK_SIZE)));
static struct rio_buffer buffers[RIO_MAX_BUFFERS];

static void *at(__u64 address)
{
	return ram[address / RIO_BLOCK_SIZE];
}

static bool read_page(const struct rio_memory *memory, __u64 address, void *to)
{
	return address < sizeof(ram) && memcpy(to, at(address), RIO_BLOCK_SIZE);
}

static enum rio_outcome model_reset(struct rio_disk *disk)
{
	model.in_flight = 0;
	model.needs_reset = false;
	model.resets++;
	return RIO_DONE;
}

static bool is_swapped(void)
{
	return model.swap_at && model.resets >= model.swap_at;
}

static void model_submit(struct rio_disk *disk, unsigned int tag, const struct rio_request *request)
{
	const struct rio_segment *segment = request->buffer.data;

	if (model.needs_reset || tag >= disk->tags || (model.in_flight & 1U << tag) ||
	    request->blocks > disk->request_blocks ||
	    (request->command == RIO_COMMAND_FLUSH && model.in_flight))
		model.broke_contract = true;
	if (request->command == RIO_COMMAND_WRITE && segment->magic == RIO_SEGMENT_MAGIC &&
	    segment->type == RIO_SEGMENT_COMMIT &&
	    (model.in_flight || memcmp(model.cache, model.media, request->block * RIO_BLOCK_SIZE)))
		model.committed_early = true;

	model.writes_to_stranger += is_swapped() && request->command != RIO_COMMAND_READ;
	model.requests[tag] = *request;
	model.in_flight |= 1U << tag;
	if (model.deepest < (unsigned int)__builtin_popcount(model.in_flight))
		model.deepest++;
}

/* The data moves only now, so a buffer that was reused too early shows. */
static bool perform(const struct rio_request *request)
{
	size_t size = request->blocks * RIO_BLOCK_SIZE;

	if (model.restart_at && !--model.restart_at) {
		memcpy(model.cache[RIO_LOG_START], model.media[RIO_LOG_START],
		       (DISK_BLOCKS - RIO_LOG_START) * RIO_BLOCK_SIZE);
		return false;
	}
	if ((model.fail_one_in && rand() % model.fail_one_in == 0) ||
	    (__u64)model.bad_block - request->block < request->blocks)
		return false;
	if (is_swapped())
		return true;
	if (request->command == RIO_COMMAND_READ)
		memcpy(request->buffer.data, model.cache[request->block], size);
	else if (request->command == RIO_COMMAND_FLUSH)
		memcpy(model.media, model.cache, sizeof(model.media));
	else
		memcpy(model.cache[request->block], request->buffer.data, size);
	model.writes += request->command == RIO_COMMAND_WRITE;
	return true;
}

static enum rio_outcome model_poll(struct rio_disk *disk, __u32 *done)
{
	unsigned int tag = rand() % disk->tags;

	if (!(model.in_flight & 1U << tag) || model.resets < model.silent_resets)
		return RIO_DONE;
	model.in_flight &= ~(1U << tag);
	model.needs_reset = !perform(&model.requests[tag]);
	if (model.needs_reset)
		return RIO_IO_ERROR;
	*done |= 1U << tag;
	return RIO_DONE;
}

static __u64 model_milliseconds(struct rio_disk *disk)
{
	return model.now++;
}

static const struct rio_memory memory = { read_page };
static const struct rio_disk_ops ops = { model_reset, model_submit, model_poll, model_milliseconds };

static struct rio_disk disk = {
	.ops = &ops,
	.member = "member",
	.blocks = DISK_BLOCKS,
	.log_start = RIO_LOG_START,
	.buffers = buffers,
	.buffer_count = RIO_MAX_BUFFERS,
	.request_blocks = RIO_BUFFER_BLOCKS,
	.tags = RIO_MAX_TAGS,
	.patience_ms = 10000,
};

static struct rio_dump dump = {
	.source = { .uuid = "uuid", .epoch = 7, .nonce = 9, .registry = ROOT * RIO_BLOCK_SIZE },
	.memory = &memory,
	.cause = RIO_CAUSE_HANG,
	.time = 1234,
};

static struct rio_registry_root *const root = (void *)ram[ROOT];

static struct rio_header *header(unsigned int copy)
{
	return (void *)model.cache[RIO_HEADER_BLOCK(copy)];
}

static void write_headers(const struct rio_header *wanted)
{
	for (unsigned int copy = 0; copy < 2; copy++) {
		*header(copy) = *wanted;
		header(copy)->checksum = block_checksum(wanted);
	}
}

static void *follow_or_make(__u64 *link)
{
	if (!*link)
		*link = pages_used++ * RIO_BLOCK_SIZE;
	return at(*link);
}

/* Leaves gaps at every level, and uses the last link of each. */
static void register_page(void)
{
	unsigned int place = 3 * entry_count + 1, table_number = place / RIO_TABLE_ENTRIES;
	__u64 *directory = follow_or_make(&root->directories[table_number < 3 ? 0 :
							      RIO_ROOT_LINKS - 1]);
	struct rio_registry_entry *table = follow_or_make(&directory[table_number == 2 ?
							  RIO_DIRECTORY_LINKS - 1 : 2 * table_number]);
	struct rio_registry_entry *entry = &table[place % RIO_TABLE_ENTRIES];
	int *words = follow_or_make(&entry->address);

	for (size_t i = 0; i < RIO_BLOCK_SIZE / sizeof(*words); i++)
		words[i] = rand();
	entry->owner = entry_count % 2 ? RIO_OWNER_LOG : RIO_FIRST_OBJECT_ID + entry_count;
	entry->index = entry_count;
	entry->checksum = entry_count % 3 ? page_checksum(words) : RIO_UNSUMMED;
	entries[entry_count++] = entry;
}

static void set_up(unsigned int pages)
{
	write_headers(&(struct rio_header){ .magic = RIO_HEADER_MAGIC, .uuid = "uuid",
					    .member = "member", .epoch = 7, .nonce = 9 });
	for (unsigned int i = 0; i < RIO_MAX_BUFFERS; i++)
		buffers[i].data = buffer_memory[i];
	dump.source.capacity = rio_log_capacity(DISK_BLOCKS - RIO_LOG_START);

	root->magic = RIO_REGISTRY_MAGIC;
	memcpy(root->uuid, dump.source.uuid, sizeof(root->uuid));
	root->epoch = dump.source.epoch;
	root->durable_seq = 42;
	root->latest_ctime = 5678;
	while (entry_count < pages)
		register_page();
}

static const struct rio_segment *segment_at(__u64 block, __u64 number, __u32 type)
{
	const struct rio_segment *segment = (void *)model.media[block];

	return segment->magic == RIO_SEGMENT_MAGIC && segment->checksum == block_checksum(segment) &&
	       !strcmp((char *)segment->uuid, "uuid") && segment->epoch == 7 &&
	       segment->nonce == 9 && segment->number == number && segment->type == type ?
	       segment : NULL;
}

static bool describes(const struct rio_segment *segment, unsigned int slot,
		      const struct rio_registry_entry *entry)
{
	const char *page = (const char *)(segment + 1 + slot);
	const struct rio_segment_page expected = {
		entry->owner, entry->index, entry->checksum, page_checksum(page)
	};

	return slot < segment->pages && !memcmp(&segment->page[slot], &expected, sizeof(expected)) &&
	       !memcmp(page, at(entry->address), RIO_BLOCK_SIZE);
}

/* Whether stable storage holds exactly @entries, and owns up to @lost others. */
static bool media_hold_dump(__u64 lost)
{
	unsigned int segments = (entry_count + RIO_SEGMENT_PAGES - 1) / RIO_SEGMENT_PAGES;
	const struct rio_segment *commit = segment_at(RIO_LOG_START + 1 + segments + entry_count,
						      segments + 1, RIO_SEGMENT_COMMIT);
	struct rio_dump_summary summary = {
		.time = 1234,
		.durable_seq = root->durable_seq,
		.cause = RIO_CAUSE_HANG,
		.segments = segments,
		.pages = entry_count,
		.lost = lost,
		.latest_ctime = root->latest_ctime,
	};

	memcpy(summary.losses, expected_losses, sizeof(expected_losses));
	for (unsigned int i = 0; i < entry_count; i++) {
		unsigned int number = i / RIO_SEGMENT_PAGES;
		const struct rio_segment *segment = segment_at(RIO_LOG_START + 1 +
			number * RIO_BUFFER_BLOCKS, number + 1, RIO_SEGMENT_DATA);

		if (!segment || !describes(segment, i % RIO_SEGMENT_PAGES, entries[i]))
			return false;
	}
	return segment_at(RIO_LOG_START, 0, RIO_SEGMENT_BEGIN) && commit &&
	       !memcmp(&commit->summary, &summary, sizeof(summary)) &&
	       !model.broke_contract && !model.committed_early;
}

static void expect_no_entries(unsigned int first, unsigned int count)
{
	entry_count -= count;
	memmove(&entries[first], &entries[first + count], (entry_count - first) * sizeof(*entries));
}

static void wipe_log(void)
{
	memset(model.cache[RIO_LOG_START], 0, (DISK_BLOCKS - RIO_LOG_START) * RIO_BLOCK_SIZE);
	memset(model.media, 0, sizeof(model.media));
}

TEST(the_checksum_is_xxh64)
{
	set_up(1);
	for (size_t size = 0; size <= RIO_BLOCK_SIZE; size += 8)
		ASSERT_EQ(XXH64(at(entries[0]->address), size, 0),
			  rio_xxh64_words(at(entries[0]->address), size));
}

TEST(every_size_up_to_a_full_reserve)
{
	static const unsigned int sizes[] = { 0, 1, 125, 126, 127, 252, 253, 759 };

	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
		set_up(sizes[i]);
		ASSERT_EQ(RIO_DONE, rio_dump_to(&dump, &disk));
		ASSERT_TRUE(media_hold_dump(0));
	}
	EXPECT_EQ(dump.source.capacity, entry_count);
	EXPECT_EQ(RIO_MAX_BUFFERS, model.deepest);
}

TEST(any_queue_shape_with_failures)
{
	TH_LOG("seed %d", SEED);
	srand(SEED);
	set_up(400);
	for (unsigned int round = 0; round < 100; round++) {
		disk.tags = 1 + rand() % RIO_MAX_TAGS;
		disk.buffer_count = 1 + rand() % RIO_MAX_BUFFERS;
		disk.request_blocks = 1 + rand() % RIO_BUFFER_BLOCKS;
		model.fail_one_in = 20 + rand() % 20;
		wipe_log();
		ASSERT_EQ(RIO_DONE, rio_dump_to(&dump, &disk));
		ASSERT_TRUE(media_hold_dump(0));
	}
	EXPECT_GT(model.resets, 150U);
}

TEST(a_disk_that_loses_its_cache_at_any_request)
{
	set_up(300);
	for (unsigned int request = 1; !model.restart_at; request++) {
		wipe_log();
		model.restart_at = request;
		ASSERT_EQ(RIO_DONE, rio_dump_to(&dump, &disk));
		ASSERT_TRUE(media_hold_dump(0));
	}
}

TEST(a_bad_block_ends_it_without_a_commit)
{
	set_up(300);
	model.bad_block = RIO_LOG_START + 200;
	EXPECT_EQ(RIO_IO_ERROR, rio_dump_to(&dump, &disk));
	EXPECT_EQ(0, model.cache[RIO_LOG_START + 304][0]);
	EXPECT_LT(model.resets, 40U);
}

TEST(a_silent_disk_costs_its_patience)
{
	set_up(1);
	model.silent_resets = 3;
	EXPECT_EQ(RIO_TIMED_OUT, rio_dump_to(&dump, &disk));
	EXPECT_LT(model.now, disk.patience_ms + 10);

	disk.timeouts_allowed = 1;
	EXPECT_EQ(RIO_DONE, rio_dump_to(&dump, &disk));
	EXPECT_TRUE(media_hold_dump(0));
}

TEST(nothing_is_written_to_another_disk)
{
	static const size_t fields[] = {
		offsetof(struct rio_header, magic), offsetof(struct rio_header, uuid),
		offsetof(struct rio_header, member), offsetof(struct rio_header, epoch),
		offsetof(struct rio_header, nonce),
	};

	for (size_t i = 0; i < ARRAY_SIZE(fields); i++) {
		struct rio_header other;

		set_up(1);
		other = *header(0);
		((char *)&other)[fields[i]] ^= 1;
		write_headers(&other);
		EXPECT_EQ(RIO_WRONG_DISK, rio_dump_to(&dump, &disk));
	}
	set_up(1);
	header(0)->unused[0] = 1;
	header(1)->unused[0] = 1;
	EXPECT_EQ(RIO_WRONG_DISK, rio_dump_to(&dump, &disk));
	EXPECT_EQ(0U, model.writes);
}

/* The bad block takes it through the strict passes and the patient ones. */
TEST(nor_to_one_that_is_swapped_in_at_any_reset)
{
	enum rio_outcome outcome;

	set_up(300);
	model.bad_block = RIO_LOG_START + 200;
	do {
		model.swap_at++;
		model.resets = 0;
		outcome = rio_dump_to(&dump, &disk);
		ASSERT_EQ(0U, model.writes_to_stranger);
	} while (outcome == RIO_WRONG_DISK);
	EXPECT_FALSE(is_swapped());
	EXPECT_GT(model.swap_at, 20U);
}

TEST(either_header_will_do)
{
	for (unsigned int copy = 0; copy < 2; copy++) {
		set_up(1);
		model.bad_block = RIO_HEADER_BLOCK(copy);
		EXPECT_EQ(RIO_DONE, rio_dump_to(&dump, &disk));
		model.bad_block = -1;
		header(copy)->checksum++;
		EXPECT_EQ(RIO_DONE, rio_dump_to(&dump, &disk));
	}
}

TEST(a_damaged_entry_or_link_costs_only_itself)
{
	set_up(300);
	entries[5]->address = sizeof(ram);
	entries[6]->address++;
	entries[7]->owner = 0;
	entries[8]->owner = RIO_FIRST_OBJECT_ID - 1;
	expected_losses[0] = (struct rio_loss){ RIO_OWNER_LOG, 5 };
	expected_losses[1] = (struct rio_loss){ RIO_FIRST_OBJECT_ID + 6, 6 };
	expect_no_entries(5, 4);
	root->directories[1] = ~0ULL;
	((__u64 *)at(root->directories[0]))[1] = 2 * sizeof(ram);
	ASSERT_EQ(RIO_DONE, rio_dump_to(&dump, &disk));
	EXPECT_TRUE(media_hold_dump(6));
}

TEST(losses_beyond_the_list_are_still_counted)
{
	set_up(300);
	for (unsigned int i = 0; i < 200; i++)
		entries[i]->address++;
	for (unsigned int i = 0; i < RIO_NAMED_LOSSES; i++)
		expected_losses[i] = (struct rio_loss){ entries[i]->owner, i };
	expect_no_entries(0, 200);
	ASSERT_EQ(RIO_DONE, rio_dump_to(&dump, &disk));
	EXPECT_TRUE(media_hold_dump(200));
}

TEST(a_scribbled_page_keeps_the_checksum_it_was_written_with)
{
	const struct rio_segment *segment = (void *)model.media[RIO_LOG_START + 1];

	set_up(2);
	*(char *)at(entries[1]->address) ^= 1;
	ASSERT_EQ(RIO_DONE, rio_dump_to(&dump, &disk));
	EXPECT_TRUE(media_hold_dump(0));
	EXPECT_NE(segment->page[1].written_checksum, segment->page[1].stored_checksum);
}

TEST(a_damaged_root_is_walked_but_not_believed)
{
	set_up(10);
	root->magic++;
	ASSERT_EQ(RIO_DONE, rio_dump_to(&dump, &disk));
	root->durable_seq = 0;
	root->latest_ctime = 0;
	EXPECT_TRUE(media_hold_dump(1));

	dump.source.registry = sizeof(ram);
	ASSERT_EQ(RIO_DONE, rio_dump_to(&dump, &disk));
	expect_no_entries(0, 10);
	EXPECT_TRUE(media_hold_dump(1));
}

TEST(it_stays_inside_the_reserve)
{
	set_up(800);
	ASSERT_EQ(RIO_DONE, rio_dump_to(&dump, &disk));
	expect_no_entries(759, 41);
	EXPECT_TRUE(media_hold_dump(41));

	dump.source.capacity = 800;
	EXPECT_EQ(RIO_OUT_OF_RANGE, rio_dump_to(&dump, &disk));
}

TEST(reading_back_finds_a_changed_byte)
{
	set_up(300);
	ASSERT_EQ(RIO_DONE, rio_dump_to(&dump, &disk));
	EXPECT_EQ(RIO_DONE, rio_dump_read_back(&dump));
	model.cache[RIO_LOG_START + 303][RIO_BLOCK_SIZE - 1] ^= 1;
	EXPECT_EQ(RIO_WRONG_DATA, rio_dump_read_back(&dump));
}

TEST_HARNESS_MAIN
