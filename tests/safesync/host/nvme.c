// SPDX-License-Identifier: GPL-2.0
/*
 * The NVMe driver on the controllers that QEMU lacks: slow to stop, short of queue
 * entries, or with wide protection information. The model reads commands by the
 * specification's offsets.
 */
#include "controller.h"

#include "safesync/drivers/nvme.c"

#define NAMESPACE	7
#define FORMAT		17	/* needs the high bits of FLBAS */
#define MAX_QUEUE	8
#define STRIDE		16
#define SAMSUNG_PM1725	0xa821144d
/* With every I/O command set selected, as Linux runs a controller that has several. */
#define KERNEL_CC	0x460061

static struct model_queue {
	__u8 *commands, *completions;
	unsigned int size, head, tail, phase;
} model_queues[2];

static unsigned int metadata_size, protection_type, rest_ms;
static __u64 disabled_at;

static void identify_namespace(__u8 *page)
{
	memset(page, 0, 4096);
	page[26] = FORMAT % 16 | FORMAT / 16 << 5;
	page[29] = protection_type;
	page[128 + 4 * FORMAT] = metadata_size;
	page[128 + 4 * FORMAT + 2] = __builtin_ctz(plan.sector_size);
}

static void run_admin(const __u8 *command)
{
	__u8 *page = (__u8 *)little_endian(command + 24, 8);
	struct model_queue *io = &model_queues[1];

	violations += (size_t)page % 4096;
	if (command[0] == 0x06) {
		violations += little_endian(command + 4, 4) != NAMESPACE;
		identify_namespace(page);
	} else if (command[0] == 0x05) {
		*io = (struct model_queue){ NULL, page, little_endian(command + 42, 2) + 1, 0, 0, 1 };
		violations += io->size > MAX_QUEUE;
	} else if (command[0] == 0x01) {
		violations += !io->completions || little_endian(command + 46, 2) != 1;
		io->commands = page;
	}
}

static char *data_page(const __u8 *command, size_t number, size_t pages)
{
	char **second = (char **)little_endian(command + 32, 8);

	if (!number)
		return (char *)little_endian(command + 24, 8);
	return pages == 2 ? (char *)second : second[number - 1];
}

/* The controller makes the protection information, from a reference tag of 32 or 48 bits. */
static void check_protection(const __u8 *command, __u64 sector)
{
	__u64 tag = little_endian(command + 56, 4) | little_endian(command + 12, 4) << 32;

	violations += !!(command[51] & 0x20) != !!metadata_size;
	violations += tag != (metadata_size == 16 ? sector : metadata_size ? (__u32)sector : 0);
}

static bool run_io(const __u8 *command)
{
	__u64 sector = little_endian(command + 40, 8);
	size_t pages = (little_endian(command + 48, 2) + 1) * plan.sector_size / 4096;

	violations += little_endian(command + 4, 4) != NAMESPACE || command[0] > 2;
	if (failures_left && failures_left--)
		return false;
	if (!command[0])
		return ++flushes;
	check_protection(command, sector);
	for (size_t i = 0; i < pages; i++) {
		char *place = media + (sector * plan.sector_size - FIRST_BYTE) + i * 4096;
		char *memory = data_page(command, i, pages);

		memcpy(command[0] == 1 ? place : memory, command[0] == 1 ? memory : place, 4096);
	}
	return true;
}

/* A failure has a status code of zero, and shows only in the code's type. */
static void run_queue(struct model_queue *queue, unsigned int tail)
{
	for (; queue->head != tail; queue->head = (queue->head + 1) % queue->size) {
		const __u8 *command = queue->commands + 64 * queue->head;
		__u8 *completion = queue->completions + 16 * queue->tail;
		bool good = true;

		if (queue == model_queues)
			run_admin(command);
		else
			good = run_io(command);
		memcpy(completion + 12, command + 2, 2);
		completion[14] = queue->phase;
		completion[15] = good ? 0 : 0x04;
		queue->tail = (queue->tail + 1) % queue->size;
		queue->phase ^= !queue->tail;
	}
}

/* While it is enabled, only EN and SHN may change. */
static void configure(__u32 value)
{
	__u32 old = REGISTER(0x14);

	violations += (old & 1) && (old ^ value) & ~0xc001;
	if ((old & 1) && !(value & 1)) {
		disabled_at = now;
		REGISTER(0x1c) = 0;
	} else if (!(old & 1) && (value & 1)) {
		violations += value != 0x460001;
		model_queues[0] = (struct model_queue){
			(__u8 *)little_endian(&REGISTER(0x28), 8),
			(__u8 *)little_endian(&REGISTER(0x30), 8),
			(REGISTER(0x24) & 0xfff) + 1, 0, 0, 1
		};
		model_queues[1] = (struct model_queue){};
		REGISTER(0x1c) = 1;
	}
}

static __u32 mmio_read32(const void *base, size_t offset)
{
	violations += disabled_at && now - disabled_at < rest_ms;
	return REGISTER(offset);
}

static void mmio_write32(void *base, size_t offset, __u32 value)
{
	if (offset == 0x14)
		configure(value);
	else if (offset == 0x1000 || offset == 0x1000 + 2 * STRIDE)
		run_queue(&model_queues[offset != 0x1000], value);
	else if (offset > 0x1000)
		violations += offset != 0x1000 + STRIDE && offset != 0x1000 + 3 * STRIDE;
	REGISTER(offset) = value;
}

static void set_up(unsigned int sector_size)
{
	attach(&rio_nvme_driver, sector_size);
	plan.nvme.namespace = NAMESPACE;
	plan.nvme.tags = 1024;
	REGISTER(0x00) = MAX_QUEUE - 1;
	REGISTER(0x04) = 1 << 5 | __builtin_ctz(STRIDE / 4);
	REGISTER(0x14) = KERNEL_CC;
	REGISTER(0x1c) = 1;
	now = 1;
}

FIXTURE(nvme) {
};

FIXTURE_VARIANT(nvme) {
	unsigned int sector_size, metadata_size, request_blocks;
};

FIXTURE_VARIANT_ADD(nvme, one_page_requests) { 512, 0, 1 };
FIXTURE_VARIANT_ADD(nvme, two_page_requests) { 4096, 0, 2 };
FIXTURE_VARIANT_ADD(nvme, protection) { 512, 8, 3 };
FIXTURE_VARIANT_ADD(nvme, wide_protection) { 4096, 16, 3 };

FIXTURE_SETUP(nvme)
{
	set_up(variant->sector_size);
	metadata_size = variant->metadata_size;
	protection_type = !!metadata_size;
}

FIXTURE_TEARDOWN(nvme)
{
}

TEST_F(nvme, writes_despite_an_error_and_reads_back)
{
	EXPECT_EQ(RIO_DONE, rio_nvme_driver.check(&controller));
	EXPECT_TRUE(makes_a_round_trip(variant->request_blocks));
	EXPECT_EQ(MAX_QUEUE - 1U, controller.disk.tags);
	EXPECT_LT(now, 1000U);
}

TEST(a_controller_that_was_shut_down_starts_again)
{
	set_up(512);
	REGISTER(0x14) |= 1 << 14;
	REGISTER(0x1c) |= 2 << 2;
	EXPECT_TRUE(makes_a_round_trip(8));
}

TEST(one_that_needs_a_rest_gets_it)
{
	set_up(512);
	plan.pci[0].id = SAMSUNG_PM1725;
	rest_ms = 2300;
	EXPECT_TRUE(makes_a_round_trip(8));
}

TEST(a_namespace_that_was_formatted_anew_is_not_written)
{
	set_up(512);
	metadata_size = 8;
	EXPECT_EQ(RIO_UNSUPPORTED, rio_nvme_driver.ops.reset(&controller.disk));
	metadata_size = 64;
	protection_type = 1;
	EXPECT_EQ(RIO_UNSUPPORTED, rio_nvme_driver.ops.reset(&controller.disk));
}

TEST_HARNESS_MAIN
