// SPDX-License-Identifier: GPL-2.0
/*
 * The NVMe driver on the controllers that QEMU lacks: slow to stop or to get ready,
 * stuck, short of queue entries, or with wide protection information. The model
 * reads commands by the specification's offsets.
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
#define BAR		0xfe600004
#define DEVICE_CONTROL	0x78

/* Statuses, without the phase. */
#define INVALID_FIELD	0x0002
#define INVALID_FORMAT	0x000a
#define NOT_READY	0x0082
#define DO_NOT_RETRY	0x4000
/* Its code is zero, so that it shows only in the code's type. */
#define FAILURE		0x0200

static struct model_queue {
	__u8 *commands, *completions;
	unsigned int size, head, tail, phase;
} model_queues[2];

static unsigned int metadata_size, protection_type, rest_ms;
static unsigned int not_ready_ms, not_ready_status = NOT_READY, starts, function_resets;
static bool has_extended_formats, extended_formats_enabled, refuses_behavior, stuck;
static __u64 disabled_at, ready_at;

static void identify_namespace(__u8 *page)
{
	memset(page, 0, 4096);
	page[26] = FORMAT % 16 | FORMAT / 16 << 5;
	page[29] = protection_type;
	page[128 + 4 * FORMAT] = metadata_size;
	page[128 + 4 * FORMAT + 2] = __builtin_ctz(plan.sector_size);
}

static unsigned int set_host_behavior(const __u8 *page)
{
	static const __u8 only_lbafee[512] = { [2] = 1 };

	violations += !has_extended_formats || memcmp(page, only_lbafee, sizeof(only_lbafee));
	extended_formats_enabled = !refuses_behavior;
	return refuses_behavior ? INVALID_FIELD : 0;
}

static unsigned int run_admin(const __u8 *command)
{
	__u8 *page = (__u8 *)little_endian(command + 24, 8);
	struct model_queue *io = &model_queues[1];

	violations += (size_t)page % 4096;
	if (command[0] == 0x09 && command[40] == 0x16)
		return set_host_behavior(page);
	if (command[0] == 0x06 && command[40] == 1) {
		violations += little_endian(command + 4, 4) != 0;
		memset(page, 0xff, 4096);
		page[97] = has_extended_formats ? 0x80 : 0x7f;
	} else if (command[0] == 0x06) {
		violations += little_endian(command + 4, 4) != NAMESPACE;
		identify_namespace(page);
	} else if (command[0] == 0x05) {
		*io = (struct model_queue){ NULL, page, little_endian(command + 42, 2) + 1, 0, 0, 1 };
		violations += io->size > MAX_QUEUE;
	} else if (command[0] == 0x01) {
		violations += !io->completions || little_endian(command + 46, 2) != 1;
		io->commands = page;
	}
	return 0;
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

static unsigned int run_io(const __u8 *command)
{
	__u64 sector = little_endian(command + 40, 8);
	size_t pages = (little_endian(command + 48, 2) + 1) * plan.sector_size / 4096;

	violations += little_endian(command + 4, 4) != NAMESPACE || command[0] > 2;
	if (now < ready_at)
		return not_ready_status;
	if (metadata_size == 16 && !extended_formats_enabled)
		return INVALID_FORMAT | DO_NOT_RETRY;
	if (failures_left && failures_left--)
		return FAILURE;
	if (!command[0]) {
		flushes++;
		return 0;
	}
	check_protection(command, sector);
	for (size_t i = 0; i < pages; i++) {
		char *place = media + (sector * plan.sector_size - FIRST_BYTE) + i * 4096;
		char *memory = data_page(command, i, pages);

		memcpy(command[0] == 1 ? place : memory, command[0] == 1 ? memory : place, 4096);
	}
	return 0;
}

static void run_queue(struct model_queue *queue, unsigned int tail)
{
	for (; queue->head != tail; queue->head = (queue->head + 1) % queue->size) {
		const __u8 *command = queue->commands + 64 * queue->head;
		__u8 *completion = queue->completions + 16 * queue->tail;
		unsigned int status = queue == model_queues ? run_admin(command) : run_io(command);

		memcpy(completion + 12, command + 2, 2);
		completion[14] = status << 1 | queue->phase;
		completion[15] = status >> 7;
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
		extended_formats_enabled = false;
		REGISTER(0x1c) = stuck;
	} else if (!(old & 1) && (value & 1)) {
		violations += value != 0x460001 || REGISTER(0x1c);
		starts++;
		ready_at = now + not_ready_ms;
		model_queues[0] = (struct model_queue){
			(__u8 *)little_endian(&REGISTER(0x28), 8),
			(__u8 *)little_endian(&REGISTER(0x30), 8),
			(REGISTER(0x24) & 0xfff) + 1, 0, 0, 1
		};
		model_queues[1] = (struct model_queue){};
		REGISTER(0x1c) = 1;
	}
}

/* It takes longer than any fixed pause, and forgets the configuration. */
static void reset_function_if_asked(unsigned int offset)
{
	if (offset != DEVICE_CONTROL || !(pci_config[DEVICE_CONTROL + 1] & 0x80))
		return;
	violations += !!(pci_config[0x04] & 4);
	function_resets++;
	config_silent_until = now + 900;
	memset(pci_config, 0, sizeof(pci_config));
	REGISTER(0x14) = 0;
	REGISTER(0x1c) = 0;
	stuck = false;
}

static __u32 mmio_read32(const void *base, size_t offset)
{
	violations += function_resets && (little_endian(pci_config + 0x10, 4) != BAR ||
					  (pci_config[0x04] & 6) != 6);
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
	has_extended_formats = metadata_size == 16;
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

TEST(a_namespace_that_is_slow_to_get_ready_is_waited_for)
{
	set_up(512);
	not_ready_ms = 5000;
	EXPECT_TRUE(makes_a_round_trip(8));
	EXPECT_EQ(2U, starts);
}

TEST(one_that_never_gets_ready_is_given_up)
{
	struct rio_queue queue;

	set_up(512);
	not_ready_ms = ~0U;
	rio_queue_start(&queue, &controller.disk, any_header);
	EXPECT_EQ(RIO_TIMED_OUT, queue.outcome);
	EXPECT_LT(now, 11000U);

	not_ready_status |= DO_NOT_RETRY;
	rio_queue_start(&queue, &controller.disk, any_header);
	EXPECT_EQ(RIO_IO_ERROR, queue.outcome);
}

TEST(a_flush_that_finds_the_namespace_not_ready_fails)
{
	struct rio_queue queue;

	set_up(512);
	rio_queue_start(&queue, &controller.disk, any_header);
	ASSERT_EQ(RIO_DONE, queue.outcome);
	ready_at = now + 50;
	rio_queue_flush(&queue);
	EXPECT_EQ(RIO_IO_ERROR, queue.outcome);
}

TEST(a_plain_format_works_though_the_extended_ones_are_refused)
{
	set_up(512);
	has_extended_formats = true;
	refuses_behavior = true;
	EXPECT_TRUE(makes_a_round_trip(8));
}

TEST(a_stuck_controller_gets_a_function_level_reset_as_the_last_resort)
{
	set_up(512);
	stuck = true;
	config_written = reset_function_if_asked;
	pci_config[0x04] = 6;
	pci_config[DEVICE_CONTROL] = 0x2f;
	plan.pci[0].words[plan.pci[0].word_count++] = (struct rio_pci_word){ 0x10, BAR };

	controller.disk.patience_ms = 128000;
	EXPECT_EQ(RIO_TIMED_OUT, rio_nvme_driver.ops.reset(&controller.disk));
	plan.pci[0].flr_control = DEVICE_CONTROL;
	controller.disk.patience_ms = 10000;
	EXPECT_EQ(RIO_TIMED_OUT, rio_nvme_driver.ops.reset(&controller.disk));
	EXPECT_EQ(0U, config_writes);

	controller.disk.patience_ms = 128000;
	EXPECT_TRUE(makes_a_round_trip(8));
	EXPECT_EQ(1U, function_resets);
	EXPECT_EQ(0x2fU, little_endian(pci_config + DEVICE_CONTROL, 2));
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
