/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Stands in for safesync/drivers/cpu.h, so that a polled driver can be included in
 * a test. The test defines mmio_read32() and mmio_write32() as its controller.
 */
#ifndef RIO_TESTS_CONTROLLER_H
#define RIO_TESTS_CONTROLLER_H

#include <kselftest_harness.h>

#include "safesync/plan.h"

#define RIO_SAFESYNC_CPU_H

#define BLOCKS		512
/* Beyond 32 bits, in sectors of any size. */
#define FIRST_BYTE	(0x1234567ULL << 20)

static __u32 registers[0x800];
static __u8 pci_config[256];
static char media[BLOCKS * RIO_BLOCK_SIZE];
static char ring_memory[RIO_RINGS_SIZE] __attribute__((aligned(RIO_BLOCK_SIZE)));
static char data[RIO_BUFFER_BLOCKS * RIO_BLOCK_SIZE] __attribute__((aligned(RIO_BLOCK_SIZE)));
static struct rio_mirror_plan plan;
static unsigned int violations, failures_left, flushes, config_address, config_writes;
static __u64 now, config_silent_until;
/* A model may set this, to act on what has been written to its configuration space. */
static void (*config_written)(unsigned int offset);

#define REGISTER(offset) registers[(offset) / 4]

static __u32 mmio_read32(const void *base, size_t offset);
static void mmio_write32(void *base, size_t offset, __u32 value);

static inline __u64 little_endian(const void *bytes, unsigned int size)
{
	__u64 value = 0;

	memcpy(&value, bytes, size);
	return value;
}

static inline __u16 mmio_read16(const void *base, size_t offset)
{
	return little_endian(base + offset, 2);
}

static inline void mmio_write16(void *base, size_t offset, __u16 value)
{
	violations++;
}

static inline void mmio_write64(void *base, size_t offset, __u64 value)
{
	mmio_write32(base, offset, value);
	mmio_write32(base, offset + 4, value >> 32);
}

static inline void write_config(__u16 port, const void *value, unsigned int size)
{
	unsigned int offset = config_address + port - 0xcfc;

	violations += now < config_silent_until;
	memcpy(pci_config + offset, value, size);
	config_writes++;
	if (config_written)
		config_written(offset);
}

static inline void port_write32(__u16 port, __u32 value)
{
	if (port == 0xcfc) {
		write_config(port, &value, 4);
		return;
	}
	violations += port != 0xcf8 || value % 4;
	config_address = value % sizeof(pci_config);
}

static inline __u32 port_read32(__u16 port)
{
	if (now < config_silent_until)
		return ~0U;
	return little_endian(pci_config + config_address + port - 0xcfc, 4);
}

static inline void port_write16(__u16 port, __u16 value)
{
	write_config(port, &value, 2);
}

static inline void cpu_barrier(void)
{
}

static inline __u64 cpu_milliseconds(__u64 tsc_khz)
{
	return now++;
}

#include "safesync/drivers/driver.c"
#include "safesync/drivers/pci.c"

static struct rio_controller controller = {
	.plan = &plan,
	.disk = {
		.blocks = BLOCKS,
		.buffers = plan.buffers,
		.buffer_count = 1,
		.tags = RIO_MAX_TAGS,
		.patience_ms = 10000,
	},
};

static void attach(const struct rio_driver *driver, unsigned int sector_size)
{
	controller.disk.ops = &driver->ops;
	plan.first_byte = FIRST_BYTE;
	plan.sector_size = sector_size;
	plan.pci_depth = 1;
	plan.registers = registers;
	plan.registers_size = sizeof(registers);
	plan.rings = (struct rio_buffer){ ring_memory, (size_t)ring_memory };
	plan.buffers[0] = (struct rio_buffer){ data, (size_t)data };
}

static bool any_header(const struct rio_queue *queue, const struct rio_header *header)
{
	return true;
}

/* Writes in requests of @request_blocks, one of which fails, flushes, and reads it all back. */
static bool makes_a_round_trip(unsigned int request_blocks)
{
	const char *written = media + 300 * RIO_BLOCK_SIZE;
	struct rio_queue queue;
	bool arrived;

	rio_queue_start(&queue, &controller.disk, any_header);
	rio_queue_next_buffer(&queue);
	for (size_t i = 0; i < sizeof(data); i++)
		data[i] = i % 251;
	failures_left = 1;
	controller.disk.request_blocks = request_blocks;
	rio_queue_transfer(&queue, RIO_COMMAND_WRITE, 300, RIO_BUFFER_BLOCKS);
	rio_queue_flush(&queue);
	arrived = written[1] == 1 && !memcmp(written, data, sizeof(data));

	memset(data, 0, sizeof(data));
	controller.disk.request_blocks = RIO_BUFFER_BLOCKS;
	rio_queue_transfer(&queue, RIO_COMMAND_READ, 300, RIO_BUFFER_BLOCKS);
	rio_queue_drain(&queue);
	return arrived && !memcmp(written, data, sizeof(data)) && queue.outcome == RIO_DONE &&
	       !violations && !failures_left && flushes == 1;
}

#endif
