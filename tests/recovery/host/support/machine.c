// SPDX-License-Identifier: GPL-2.0
#include <assert.h>

#include "faultinject/workload/random.h"
#include "machine.h"
#include "safesync/dump.h"
#include "tools/reserve/checksum.h"
#include "tools/lower/marker.h"
#include "tools/replay/replay.h"
#include "tools/survey/survey.h"
#include "tools/reserve/open.h"

#define MAX_PAGES	(2 * RIO_TABLE_ENTRIES)

uint64_t machine_replayed, machine_replayed_commit;
static uint64_t ring_head;
static bool salvaging;
FILE *machine_log;

static const struct device lower_disk = { .number = LOWER_MEDIUM };
static const struct lower lower = { .name = "lower", .root_handle = { .handle_size = 8 } };

static __attribute__((__constructor__)) void open_log(void)
{
	machine_log = must(fdopen(dup(STDERR_FILENO), "w"));
	setbuf(machine_log, NULL);
}

void machine_hush(void)
{
	must(freopen("/dev/null", "w", stdout));
	must(freopen("/dev/null", "w", stderr));
}

/* The lower file system. Its journal makes a change of the marker atomic: one sector. */

static int set_marker(const struct marker *marker)
{
	char block[RIO_BLOCK_SIZE] = {};

	memcpy(block, marker, sizeof(*marker));
	return device_write(&lower_disk, 0, block) ?: device_flush(&lower_disk);
}

int marker_read(const struct lower *dir, struct marker *marker)
{
	assert(dir == &lower);
	memcpy(marker, media[LOWER_MEDIUM].blocks[0], sizeof(*marker));
	return !!marker->core.epoch;
}

int marker_check_idle(const struct lower *dir, const struct marker *marker)
{
	assert(dir == &lower && marker->core.epoch);
	return 0;
}

int replay_clean_up(const struct lower *dir)
{
	assert(dir == &lower);
	return set_marker(&(struct marker){});
}

bool machine_has_marker(void)
{
	return marker_read(&lower, &(struct marker){});
}

bool lower_is_read_only(const struct lower *dir)
{
	return dir != &lower;
}

bool lower_has_root(const struct lower *dir, const struct rio_ref *handle)
{
	return same_handle(handle, &dir->root_handle);
}

int survey_lower(struct survey *survey, const struct source *source, const struct lower *dir,
		 const struct marker *marker, bool dump_wins)
{
	*survey = (struct survey){ .lower = dir, .marker = *marker, .dump_wins = dump_wins };
	return plan_build(&survey->plan, source, marker->core.seq);
}

bool is_restorable(struct node *node)
{
	return node_exists(node);
}

static void fill(void *page, uint64_t id, uint64_t index)
{
	random_fill(page, RIO_BLOCK_SIZE, id * MAX_PAGES + index);
}

int replay_run(struct replay *replay)
{
	const struct source *source = replay->survey.plan.source;
	uint64_t id = source->uses_dump ? source->dump.time : source->ring.time;
	const struct file *file = replay->survey.plan.files;
	char page[RIO_BLOCK_SIZE], expected[RIO_BLOCK_SIZE];

	marker_note_source(&replay->survey.marker, source->uses_dump,
			   source->uses_ring ? &source->ring.chain.end : NULL);
	if (set_marker(&replay->survey.marker))
		return -1;
	if (salvaging && plan_is_damaged(&replay->survey.plan))
		return 0;
	assert(replay->survey.plan.file_count == 1);
	assert(file->page_count * RIO_BLOCK_SIZE == file->slot.size);
	for (size_t i = 0; i < file->page_count; i++) {
		fill(expected, id, i);
		if (source_read(source, &file->pages[i], 1, page) ||
		    memcmp(page, expected, sizeof(page)))
			abort();
	}
	*(source->uses_dump ? &machine_replayed : &machine_replayed_commit) = id;
	return 0;
}

int replay_mark_finished(struct replay *replay)
{
	replay->survey.marker.core.replay_base |= RIO_REPLAY_FINISHED;
	return set_marker(&replay->survey.marker);
}

void survey_free(struct survey *survey)
{
	plan_free(&survey->plan);
}

/* mount.rio and the module. */

int machine_open(struct reserve *reserve)
{
	char *names[MIRRORS];
	size_t count = 0;

	for (int i = 0; i < MIRRORS; i++)
		if (!media[i].absent)
			names[count++] = medium_names[i];
	return count ? reserve_open(reserve, names, count, DEVICE_CLAIM) : -1;
}

int machine_recover(struct reserve *reserve, enum recovery_mode mode)
{
	salvaging = mode & RECOVER_SALVAGE;
	return recover(reserve, &lower, mode);
}

static uint32_t bit_of(const struct mirror *mirror)
{
	return 1U << header_find_member(&mirror->header, mirror->header.member);
}

bool machine_uses(const struct reserve *reserve, const struct mirror *mirror)
{
	return reserve->leader->header.cohort & bit_of(mirror);
}

static int update(struct reserve *reserve, struct rio_header header)
{
	for (uint32_t tried = 0; header.cohort != tried;) {
		uint32_t working = header.cohort;

		header.generation++;
		for_each_mirror(mirror, reserve) {
			if (!(working & bit_of(mirror)))
				continue;
			memcpy(header.member, mirror->header.member, UUID_SIZE);
			if (mirror_write_header(mirror, &header))
				working &= ~bit_of(mirror);
			else
				reserve->leader = mirror;
		}
		tried = working ? header.cohort : 0;
		header.cohort = working;
	}
	return header.cohort ? 0 : -1;
}

static int update_and_stamp(struct reserve *reserve, struct rio_header header)
{
	struct marker marker;

	if (update(reserve, header))
		return -1;
	marker_read(&lower, &marker);
	marker.stamp.generation = reserve->leader->header.generation;
	marker.stamp.head = ring_head;
	return set_marker(&marker);
}

int machine_mount(struct reserve *reserve, uint64_t id)
{
	struct rio_header header = reserve->leader->header;
	struct marker marker = { .core.epoch = header.epoch + 1, .is_stamped = true };

	for_each_mirror(mirror, reserve)
		if (machine_uses(reserve, mirror))
			assert(!header_is_mounted(&mirror->header) &&
			       mirror->header.epoch == header.epoch);
	memcpy(marker.core.uuid, header.uuid, UUID_SIZE);
	header.state = RIO_STATE_MOUNTED;
	header.epoch++;
	header.nonce = random_next(&id);
	header.ring_nonce = random_next(&id);
	header.ring_blocks = MACHINE_RING_BLOCKS;
	header.log_start = MACHINE_LOG_START;
	header.lower_root = lower.root_handle;
	ring_head = 0;
	return set_marker(&marker) ?: update_and_stamp(reserve, header);
}

int machine_note_checkpoint(struct reserve *reserve)
{
	return update_and_stamp(reserve, reserve->leader->header);
}

static void describe_page(struct rio_ring_descriptor *descriptor, const struct rio_header *header,
			  uint64_t id, const void *data)
{
	struct rio_ring_file *file = (void *)descriptor->entries;
	struct rio_ring_page *page = (void *)(file->label + RIO_RECORD_ALIGN);

	*descriptor = (struct rio_ring_descriptor){
		.magic = RIO_RING_MAGIC,
		.nonce = header->ring_nonce,
		.position = ring_head,
		.commit = ring_head,
		.flags = RIO_RING_LAST,
		.pages = 1,
		.entry_bytes = (char *)(page + 1) - (char *)file,
		.time = id,
	};
	memcpy(descriptor->uuid, header->uuid, UUID_SIZE);
	*file = (struct rio_ring_file){
		.entry = { RIO_RING_FILE, (char *)page - (char *)file, 0, RIO_FIRST_OBJECT_ID },
		.ref.handle_size = 4,
		.size = RIO_BLOCK_SIZE,
	};
	*page = (struct rio_ring_page){
		.entry = { RIO_RING_PAGE, sizeof(*page), 0, RIO_FIRST_OBJECT_ID },
		.checksum = page_checksum(data),
	};
	descriptor->checksum = block_checksum(descriptor);
}

int machine_commit(struct reserve *reserve, uint64_t id)
{
	struct rio_header header = reserve->leader->header;
	uint64_t block = header.ring_start + ring_head;
	struct rio_ring_descriptor descriptor;
	char data[RIO_BLOCK_SIZE];

	assert(ring_head + 2 <= MACHINE_RING_BLOCKS);
	fill(data, id, 0);
	describe_page(&descriptor, &header, id, data);
	for_each_mirror(mirror, reserve)
		if (machine_uses(reserve, mirror) &&
		    (device_write(&mirror->device, block, &descriptor) ||
		     device_write(&mirror->device, block + 1, data) || device_flush(&mirror->device)))
			header.cohort &= ~bit_of(mirror);
	ring_head += 2;
	return header.cohort == reserve->leader->header.cohort ? 0 : update_and_stamp(reserve, header);
}

int machine_unmount(struct reserve *reserve)
{
	struct rio_header header = reserve->leader->header;

	header.state = RIO_STATE_CLEAN;
	return update(reserve, header) ?: replay_clean_up(&lower);
}

/* Safe sync's view: memory by address, and a polled disk. */

static bool read_page(const struct rio_memory *memory, __u64 address, void *to)
{
	return memory && memcpy(to, (void *)address, RIO_BLOCK_SIZE);
}

struct polled_disk {
	struct rio_disk disk;
	const struct device *device;
	uint32_t done;
	bool failed;
};

static enum rio_outcome reset(struct rio_disk *disk)
{
	struct polled_disk *polled = (struct polled_disk *)disk;

	return polled->failed ? RIO_NO_CONTROLLER : RIO_DONE;
}

static void submit(struct rio_disk *disk, unsigned int tag, const struct rio_request *request)
{
	struct polled_disk *polled = (struct polled_disk *)disk;
	char *data = request->buffer.data;

	if (request->command == RIO_COMMAND_READ)
		device_read(polled->device, request->block, request->blocks, data);
	else if (request->command == RIO_COMMAND_FLUSH)
		polled->failed |= device_flush(polled->device);
	else
		for (size_t i = 0; i < request->blocks; i++)
			polled->failed |= device_write(polled->device, request->block + i,
						       data + i * RIO_BLOCK_SIZE);
	polled->done |= polled->failed ? 0 : 1U << tag;
}

static enum rio_outcome poll_disk(struct rio_disk *disk, __u32 *done)
{
	struct polled_disk *polled = (struct polled_disk *)disk;

	*done |= polled->done;
	polled->done = 0;
	return polled->failed ? RIO_IO_ERROR : RIO_DONE;
}

static __u64 milliseconds(struct rio_disk *disk)
{
	return !disk;
}

static uintptr_t build_registry(const struct rio_header *header, uint64_t id, unsigned int count)
{
	static struct {
		char pages[MAX_PAGES][RIO_BLOCK_SIZE];
		struct rio_object_slot slots[8];
		struct rio_registry_entry entries[MAX_PAGES];
		__u64 directory[RIO_DIRECTORY_LINKS];
		struct rio_registry_root root;
	} ram __attribute__((__aligned__(RIO_BLOCK_SIZE)));
	struct rio_object_slot *slot = ram.slots;

	*slot = (struct rio_object_slot){ .id = RIO_FIRST_OBJECT_ID, .ref.handle_size = 4 };
	slot->checksum = XXH64(&slot->ref, sizeof(slot->ref), slot->id);
	slot->state->size = count * RIO_BLOCK_SIZE;
	slot->state->checksum = XXH64(slot->state, offsetof(struct rio_object_state, checksum),
				      slot->checksum);
	memset(ram.entries, 0, sizeof(ram.entries));
	ram.entries[count] = (struct rio_registry_entry){ (uintptr_t)slot, RIO_OWNER_OBJECTS, 0, 0 };
	for (unsigned int i = 0; i < count; i++) {
		fill(ram.pages[i], id, i);
		ram.entries[i] = (struct rio_registry_entry){
			(uintptr_t)ram.pages[i], slot->id, i, page_checksum(ram.pages[i]),
		};
	}
	ram.directory[0] = (uintptr_t)ram.entries;
	ram.directory[1] = (uintptr_t)&ram.entries[RIO_TABLE_ENTRIES];
	ram.root = (struct rio_registry_root){
		.magic = RIO_REGISTRY_MAGIC,
		.epoch = header->epoch,
		.directories = { (uintptr_t)ram.directory },
	};
	memcpy(ram.root.uuid, header->uuid, UUID_SIZE);
	return (uintptr_t)&ram.root;
}

int machine_dump(const struct mirror *mirror, uint64_t id, unsigned int pages)
{
	static const struct rio_disk_ops ops = { reset, submit, poll_disk, milliseconds };
	static const struct rio_memory memory = { read_page };
	static __u64 buffer[RIO_BUFFER_BLOCKS * RIO_BLOCK_SIZE / sizeof(__u64)];
	static struct rio_dump dump;
	const struct rio_header *header = &mirror->header;
	struct polled_disk polled = {
		.disk = {
			.ops = &ops,
			.blocks = header->blocks,
			.log_start = header->log_start,
			.buffers = &(struct rio_buffer){ .data = buffer },
			.buffer_count = 1,
			.request_blocks = 32,
			.tags = 4,
		},
		.device = &mirror->device,
	};

	dump = (struct rio_dump){
		.source = {
			.epoch = header->epoch,
			.nonce = header->nonce,
			.registry = build_registry(header, id, pages),
			.capacity = MAX_PAGES,
		},
		.memory = &memory,
		.time = id,
	};
	memcpy(dump.source.uuid, header->uuid, UUID_SIZE);
	memcpy(polled.disk.member, header->member, UUID_SIZE);
	return rio_dump_to(&dump, &polled.disk) ? -1 : 0;
}
