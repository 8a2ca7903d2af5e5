// SPDX-License-Identifier: GPL-2.0
/*
 * The AHCI driver on the disks that QEMU lacks: with 4096-byte sectors, without
 * NCQ, and beyond 2 TiB. The model reads commands by the specification's offsets.
 */
#include <kselftest_harness.h>

#include "safesync/queue.h"

#define RIO_SAFESYNC_CPU_H
static __u32 mmio_read32(const void *base, size_t offset);
static void mmio_write32(void *base, size_t offset, __u32 value);

static void mmio_write64(void *base, size_t offset, __u64 value)
{
	mmio_write32(base, offset, value);
	mmio_write32(base, offset + 4, value >> 32);
}

#include "safesync/drivers/ahci.c"

#define BLOCKS		512
#define FIRST_BYTE	(0x1234567ULL << 20)
#define OUR_PORT	0x280	/* the fourth */

static __u32 registers[0x100];
static char media[BLOCKS * RIO_BLOCK_SIZE], ring_memory[RIO_RINGS_SIZE] __attribute__((aligned(4096)));
static char data[RIO_BUFFER_BLOCKS * RIO_BLOCK_SIZE];
static struct rio_mirror_plan plan;
static unsigned int flushes, highest_slot, violations, failures_left;

#define REGISTER(offset) registers[(offset) / 4]

static __u64 little_endian(const __u8 *bytes, unsigned int size)
{
	__u64 value = 0;

	memcpy(&value, bytes, size);
	return value;
}

static void transfer(const __u8 *header, const __u8 *fis, unsigned int slot)
{
	bool queued = fis[2] == 0x60 || fis[2] == 0x61, write = fis[2] == 0x35 || fis[2] == 0x61;
	__u64 sector = little_endian(fis + 4, 3) | little_endian(fis + 8, 3) << 24;
	size_t size = (queued ? fis[3] | fis[11] << 8 : fis[12] | fis[13] << 8) * plan.sector_size;
	char *place = media + (sector * plan.sector_size - FIRST_BYTE);
	char *memory = (char *)little_endian(fis + 0x80, 8);

	violations += queued != !!plan.ahci.ncq_tags || write != !!(header[0] & 0x40) ||
		      (!queued && !write && fis[2] != 0x25) || !(fis[7] & 0x40) ||
		      little_endian(header + 2, 2) != 1 || little_endian(fis + 0x8c, 4) != size - 1;
	violations += queued && (fis[12] >> 3 != slot || !(REGISTER(OUR_PORT + 0x34) >> slot & 1));
	memcpy(write ? place : memory, write ? memory : place, size);
}

static void run_slot(unsigned int slot)
{
	const __u8 *header = (__u8 *)little_endian((__u8 *)&REGISTER(OUR_PORT), 8) + 32 * slot;
	const __u8 *fis = (__u8 *)little_endian(header + 8, 8);

	violations += (header[0] & 0x1f) != 5 || (size_t)fis % 128 || fis[0] != 0x27 ||
		      fis[1] != 0x80 || (REGISTER(OUR_PORT + 0x18) & 0x11) != 0x11;
	if (failures_left && failures_left--) {
		REGISTER(OUR_PORT + 0x10) |= 1 << 30;
		return;
	}
	if (fis[2] == 0xea)
		flushes++;
	else
		transfer(header, fis, slot);
	highest_slot = slot > highest_slot ? slot : highest_slot;
	REGISTER(OUR_PORT + 0x34) &= ~(1U << slot);
	REGISTER(OUR_PORT + 0x38) &= ~(1U << slot);
}

/* One command gets done each time that the driver looks. */
static __u32 mmio_read32(const void *base, size_t offset)
{
	offset += base - (void *)registers;
	if (offset == OUR_PORT + 0x38 && REGISTER(offset) && !REGISTER(OUR_PORT + 0x10))
		run_slot(__builtin_ctz(REGISTER(offset)));
	return REGISTER(offset);
}

static void mmio_write32(void *base, size_t offset, __u32 value)
{
	offset += base - (void *)registers;
	if (offset == 0x04 && (value & 1)) {
		memset(&REGISTER(OUR_PORT + 0x10), 0, 0x70);
		REGISTER(OUR_PORT + 0x20) = 0x7f;
	} else if (offset == OUR_PORT + 0x2c && (REGISTER(offset) & 1) && !(value & 1)) {
		REGISTER(OUR_PORT + 0x28) = 0x133;
		REGISTER(OUR_PORT + 0x20) = 0x50;
	} else if (offset == OUR_PORT + 0x10 || offset == OUR_PORT + 0x30) {
		REGISTER(offset) &= ~value;
	} else if (offset == OUR_PORT + 0x34 || offset == OUR_PORT + 0x38) {
		REGISTER(offset) |= value;
	} else {
		REGISTER(offset) = value;
	}
}

__u64 rio_driver_milliseconds(struct rio_disk *disk)
{
	static __u64 now;

	return now++;
}

void rio_driver_delay(struct rio_disk *disk, unsigned int milliseconds)
{
}

enum rio_outcome rio_driver_wait(struct rio_disk *disk, bool (*ready)(struct rio_disk *disk))
{
	return ready(disk) ? RIO_DONE : RIO_TIMED_OUT;
}

FIXTURE(ahci) {
	struct rio_controller controller;
};

FIXTURE_VARIANT(ahci) {
	unsigned int sector_size, ncq_tags, slots, depth;
};

FIXTURE_VARIANT_ADD(ahci, ncq_512) { 512, 31, 8, 8 };
FIXTURE_VARIANT_ADD(ahci, ncq_4096) { 4096, 32, 32, 32 };
FIXTURE_VARIANT_ADD(ahci, plain_512) { 512, 0, 1, 1 };
FIXTURE_VARIANT_ADD(ahci, plain_4096) { 4096, 0, 8, 1 };

FIXTURE_SETUP(ahci)
{
	REGISTER(0x00) = (variant->slots - 1) << 8;
	plan = (struct rio_mirror_plan) {
		.first_byte = FIRST_BYTE,
		.sector_size = variant->sector_size,
		.registers = registers,
		.ahci = { 3, variant->ncq_tags },
		.rings = { ring_memory, (size_t)ring_memory },
		.buffers = { { data, (size_t)data } },
	};
	self->controller.plan = &plan;
	self->controller.disk = (struct rio_disk) {
		.ops = &rio_ahci_driver.ops,
		.blocks = BLOCKS,
		.buffers = plan.buffers,
		.buffer_count = 1,
		.tags = RIO_MAX_TAGS,
		.patience_ms = 100,
	};
	for (size_t i = 0; i < sizeof(data); i++)
		data[i] = i % 251;
}

FIXTURE_TEARDOWN(ahci)
{
}

TEST_F(ahci, writes_despite_an_error_and_reads_back)
{
	char *written = media + 300 * RIO_BLOCK_SIZE;
	struct rio_queue queue;

	rio_queue_start(&queue, &self->controller.disk);
	rio_queue_next_buffer(&queue);
	failures_left = 1;
	self->controller.disk.request_blocks = 2;
	rio_queue_transfer(&queue, RIO_COMMAND_WRITE, 300, RIO_BUFFER_BLOCKS);
	rio_queue_flush(&queue);
	EXPECT_EQ(0, memcmp(written, data, sizeof(data)));

	memset(data, 0, sizeof(data));
	self->controller.disk.request_blocks = RIO_BUFFER_BLOCKS;
	rio_queue_transfer(&queue, RIO_COMMAND_READ, 300, RIO_BUFFER_BLOCKS);
	rio_queue_drain(&queue);
	EXPECT_EQ(0, memcmp(written, data, sizeof(data)));

	EXPECT_EQ(RIO_DONE, queue.outcome);
	EXPECT_EQ(0U, violations + failures_left);
	EXPECT_EQ(1U, flushes);
	EXPECT_EQ(variant->depth, highest_slot + 1);
}

TEST_HARNESS_MAIN
