// SPDX-License-Identifier: GPL-2.0
/*
 * The AHCI driver on the disks that QEMU lacks: with 4096-byte sectors, without
 * NCQ, beyond 2 TiB, and on an adapter that forgets its ports in a reset. The
 * model reads commands by the specification's offsets.
 */
#include "controller.h"

#include "safesync/drivers/ahci.c"

#define OUR_PORT	0x280	/* the fourth */

static unsigned int highest_slot;
static bool needs_pcs;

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
		pci_config[0x92] = 0;
	} else if (offset == OUR_PORT + 0x2c && (REGISTER(offset) & 1) && !(value & 1)) {
		REGISTER(OUR_PORT + 0x28) = !needs_pcs || pci_config[0x92] & 1 << 3 ? 0x133 : 0;
		REGISTER(OUR_PORT + 0x20) = 0x50;
	} else if (offset == OUR_PORT + 0x10 || offset == OUR_PORT + 0x30) {
		REGISTER(offset) &= ~value;
	} else if (offset == OUR_PORT + 0x34 || offset == OUR_PORT + 0x38) {
		REGISTER(offset) |= value;
	} else {
		REGISTER(offset) = value;
	}
}

FIXTURE(ahci) {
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
	attach(&rio_ahci_driver, variant->sector_size);
	plan.ahci.port = 3;
	plan.ahci.ncq_tags = variant->ncq_tags;
}

FIXTURE_TEARDOWN(ahci)
{
}

TEST_F(ahci, writes_despite_an_error_and_reads_back)
{
	EXPECT_TRUE(makes_a_round_trip(2));
	EXPECT_EQ(variant->depth, highest_slot + 1);
	EXPECT_EQ(0U, config_writes);
}

TEST_F(ahci, enables_the_ports_of_an_intel_adapter_again)
{
	needs_pcs = true;
	EXPECT_EQ(RIO_TIMED_OUT, rio_ahci_driver.ops.reset(&controller.disk));

	plan.ahci.intel_ports = 0x0b;
	memcpy(pci_config + 0x90, "\x60\x3a\x0b\x80", 4);
	EXPECT_TRUE(makes_a_round_trip(2));
	EXPECT_EQ(0x800b3a60U, little_endian(pci_config + 0x90, 4));
}

TEST_HARNESS_MAIN
