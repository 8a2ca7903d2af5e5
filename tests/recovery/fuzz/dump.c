// SPDX-License-Identifier: GPL-2.0
/*
 * libFuzzer target for the header, dump and ring parsers and the planner. An input is
 * a list of pieces: the mirrors (a bit each, 1 byte), a block (2 bytes), a size
 * (2 bytes), and that many bytes for the start of the block.
 */
#include <assert.h>

#include "tools/plan/fold.h"
#include "tools/plan/paths.h"
#include "tools/plan/plan.h"
#include "tools/reserve/cohort.h"

#define MIRRORS	2
#define BLOCKS	1024

static struct bytes pieces[MIRRORS][BLOCKS];

int device_read(const struct device *device, uint64_t block, size_t count, void *buffer)
{
	assert(block + count <= BLOCKS);
	memset(buffer, 0, count * RIO_BLOCK_SIZE);
	for (size_t i = 0; i < count; i++) {
		const struct bytes *piece = &pieces[device->fd][block + i];

		if (piece->size > RIO_BLOCK_SIZE)
			return -1;
		if (piece->size)
			memcpy((char *)buffer + i * RIO_BLOCK_SIZE, piece->data, piece->size);
	}
	return 0;
}

int device_write(const struct device *device, uint64_t block, const void *buffer)
{
	errx(EXIT_FAILURE, "%p written to block %" PRIu64 " of %s", buffer, block, device->path);
}

int device_flush(const struct device *device)
{
	errx(EXIT_FAILURE, "%s flushed", device->path);
}

/* A size beyond a block's makes the block unreadable. */
static void cut_into_pieces(const uint8_t *data, size_t size)
{
	memset(pieces, 0, sizeof(pieces));
	while (size >= 5) {
		size_t block = (data[1] | data[2] << 8) % BLOCKS, length = data[3] | data[4] << 8;
		size_t taken = length > RIO_BLOCK_SIZE ? 0 : MIN(length, size - 5);

		for (int i = 0; i < MIRRORS; i++)
			if (data[0] & 1 << i)
				pieces[i][block] = (struct bytes){
					(const char *)data + 5,
					length > RIO_BLOCK_SIZE ? length : taken,
				};
		data += 5 + taken;
		size -= 5 + taken;
	}
}

/* What replay takes for granted. */
static void check_step(const struct plan *plan, const struct step *step)
{
	struct bytes fields = step->record.fields;
	struct xattr xattr;

	assert(step->record.seq == plan->base + 1 + (step - plan->steps));
	assert(step->object);
	assert(step->record.op != RIO_OP_CREATE || step->object->origin == NODE_BORN);
	assert((step->record.op == RIO_OP_RENAME) == !!step->entries[1]);
	assert((step->record.op == RIO_OP_FALLOCATE) == !!step->record.range);
	while (decode_next_xattr(&fields, &xattr))
		assert(xattr.name + strlen(xattr.name) + 1 == xattr.value.data);
}

static void check_file(const struct plan *plan, const struct file *file)
{
	char page[RIO_BLOCK_SIZE];

	for (size_t i = 0; i < file->page_count; i++) {
		assert(file->pages[i].owner == file->slot.id);
		assert(file->pages[i].index <= INT64_MAX / RIO_BLOCK_SIZE);
		assert(file->pages[i].index * RIO_BLOCK_SIZE < file->slot.size);
		assert(file->pages[i].state != PAGE_GOOD ||
		       !source_read(plan->source, &file->pages[i], 1, page));
		assert(!i || file->pages[i].index > file->pages[i - 1].index);
	}
}

static void check_plan(const struct source *source, uint64_t base)
{
	struct plan plan;

	if (plan_build(&plan, source, base))
		abort();
	for (size_t i = 0; i < plan.step_count; i++)
		check_step(&plan, &plan.steps[i]);
	for (size_t i = 0; i < plan.file_count; i++)
		check_file(&plan, &plan.files[i]);
	for (size_t i = 0; i < plan.graph.entry_count; i++) {
		const char *name = plan.graph.entries[i]->name;

		assert(*name && !strchr(name, '/') && strcmp(name, ".") && strcmp(name, ".."));
		free(entry_path(plan.graph.entries[i]));
	}
	for_each_node(node, &plan.graph) {
		assert(node->origin != NODE_OLD || !node->key.birth);
		assert((node->origin == NODE_BORN) == !!node->birth);
		assert(node->names <= plan.graph.entry_count);
		assert(!node->names || node->entry->wanted == node);
		if (last_attribute_change(node))
			free(fold_attributes(node).xattrs);
		free(node_path(node));
	}
	plan_free(&plan);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct mirror mirrors[MIRRORS];
	struct reserve reserve = { .mirrors = mirrors };
	struct source source = {};

	cut_into_pieces(data, size);
	for (int i = 0; i < MIRRORS; i++) {
		struct mirror *mirror = &mirrors[reserve.count];

		mirror->device = (struct device){ .path = "fuzz", .fd = i, .blocks = BLOCKS };
		mirror_read_header(mirror);
		reserve.count += mirror->status == HEADER_GOOD;
	}
	if (!reserve.count)
		return 0;
	reserve.leader = reserve_latest(&reserve, NULL);
	reserve_has_cohort(&reserve);
	dump_load(&source.dump, &reserve);
	source_use_dump(&source);
	check_plan(&source, PLAN_ANY_BASE);
	check_plan(&source, source.dump.durable_seq + 3);
	if (header_has_ring(&reserve.leader->header)) {
		if (ring_load(&source.ring, &reserve, RING_NO_LIMIT))
			abort();
		source_use_ring(&source, 0);
		check_plan(&source, PLAN_ANY_BASE);
		source.uses_dump = false;
		check_plan(&source, 0);
	}
	source_free(&source);
	return 0;
}
