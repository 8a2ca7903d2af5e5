// SPDX-License-Identifier: GPL-2.0
/* A SATA disk on one port of an AHCI adapter. Section numbers are those of AHCI 1.3.1. */
#include "cpu.h"
#include "driver.h"
#include "pci.h"

/* The adapter's registers (3.1). */
#define CAP			0x00
#define GHC			0x04
#define PI			0x0c
#define PORT(number)		(0x100 + 0x80 * (number))

#define CAP_SLOTS(cap)		(((cap) >> 8 & 0x1f) + 1)
#define GHC_RESET		1U
#define GHC_AHCI		(1U << 31)

/* A port's registers (3.3). */
#define PX_CLB			0x00
#define PX_FB			0x08
#define PX_IS			0x10
#define PX_CMD			0x18
#define PX_TFD			0x20
#define PX_SSTS			0x28
#define PX_SCTL			0x2c
#define PX_SERR			0x30
#define PX_SACT			0x34
#define PX_CI			0x38

/* Overflow, then the fatal errors: interface, bus data, bus, task file. */
#define IS_ERRORS		(1U << 24 | 0xfU << 27)
#define CMD_START		(1 << 0)
#define CMD_SPIN_UP		(1 << 1)
#define CMD_POWER_ON		(1 << 2)
#define CMD_RECEIVE		(1 << 4)
#define CMD_RECEIVING		(1 << 14)
#define CMD_RUNNING		(1 << 15)
#define TFD_ERROR		0x01
#define TFD_DATA_REQUEST	0x08
#define TFD_BUSY		0x80
#define SSTS_DETECTION		0x00f
#define SSTS_LINK_UP		0x003
#define SCTL_COMRESET		0x001
#define SCTL_SPEED		0x0f0
#define SCTL_NO_SLEEP		0x700
#define ALL_BITS		0xffffffffU

#define HEADER_WRITE		(1 << 6)
#define FIS_HOST_TO_DEVICE	0x27
#define FIS_IS_COMMAND		0x80
#define DEVICE_LBA		0x40

#define ATA_READ_DMA_EXT	0x25
#define ATA_WRITE_DMA_EXT	0x35
#define ATA_READ_QUEUED		0x60
#define ATA_WRITE_QUEUED	0x61
#define ATA_FLUSH_CACHE_EXT	0xea

/* A command header (4.2.2). */
struct command_header {
	__le16 flags;
	__le16 regions;
	__le32 transferred;
	__le64 table;
	__le32 reserved[4];
};

struct register_fis {
	__u8 type;
	__u8 flags;
	__u8 command;
	__u8 features_low;
	__u8 lba_low[3];
	__u8 device;
	__u8 lba_high[3];
	__u8 features_high;
	__le16 count;
	__u8 unused[6];
};

/* A command table (4.2.3) with one region of up to 4 MiB, padded to keep the next one aligned. */
struct command_table {
	struct register_fis fis;
	__u8 unused[108];
	__le64 address;
	__le32 reserved;
	__le32 last_byte;
	__u8 padding[112];
};

struct rings {
	struct command_header headers[RIO_MAX_TAGS];
	__u8 received[256];
	struct command_table tables[RIO_MAX_TAGS];

	__u32 issued;
};

_Static_assert(sizeof(struct command_header) == 32 && sizeof(struct register_fis) == 20 &&
	       sizeof(struct command_table) == 256, "AHCI");
_Static_assert(sizeof(struct rings) <= RIO_RINGS_SIZE, "rings");

static struct rings *rings_of(struct rio_disk *disk)
{
	return rio_plan_of(disk)->rings.data;
}

static void *port_of(struct rio_disk *disk)
{
	return rio_plan_of(disk)->registers + PORT(rio_plan_of(disk)->ahci.port);
}

static void change_command(void *port, __u32 clear, __u32 set)
{
	mmio_write32(port, PX_CMD, (mmio_read32(port, PX_CMD) & ~clear) | set);
}

static enum rio_outcome ahci_check(struct rio_controller *controller)
{
	const struct rio_mirror_plan *plan = controller->plan;

	if (PORT(plan->ahci.port + 1) > plan->registers_size)
		return RIO_UNSUPPORTED;
	return mmio_read32(plan->registers, GHC) == RIO_NO_ANSWER ? RIO_NO_CONTROLLER : RIO_DONE;
}

static bool adapter_is_reset(struct rio_disk *disk)
{
	return !(mmio_read32(rio_plan_of(disk)->registers, GHC) & GHC_RESET);
}

static bool port_is_idle(struct rio_disk *disk)
{
	return !(mmio_read32(port_of(disk), PX_CMD) & CMD_RUNNING);
}

static bool port_has_stopped_receiving(struct rio_disk *disk)
{
	return !(mmio_read32(port_of(disk), PX_CMD) & CMD_RECEIVING);
}

static bool link_is_up(struct rio_disk *disk)
{
	return (mmio_read32(port_of(disk), PX_SSTS) & SSTS_DETECTION) == SSTS_LINK_UP;
}

/* The port ignores the disk's first status while PX_SERR still flags the link's change. */
static bool disk_is_ready(struct rio_disk *disk)
{
	mmio_write32(port_of(disk), PX_SERR, ALL_BITS);
	return !(mmio_read32(port_of(disk), PX_TFD) & (TFD_BUSY | TFD_DATA_REQUEST));
}

/* 10.4.3. This stops every port, and turns interrupts off. */
static enum rio_outcome ahci_reset_adapter(struct rio_disk *disk)
{
	const struct rio_mirror_plan *plan = rio_plan_of(disk);
	void *adapter = plan->registers;
	__u32 capabilities, ports;

	mmio_write32(adapter, GHC, GHC_AHCI);
	capabilities = mmio_read32(adapter, CAP);
	ports = mmio_read32(adapter, PI);
	mmio_write32(adapter, GHC, GHC_AHCI | GHC_RESET);
	if (rio_driver_wait(disk, adapter_is_reset))
		return RIO_TIMED_OUT;

	/* Some adapters forget what the firmware wrote into these three. */
	mmio_write32(adapter, GHC, GHC_AHCI);
	mmio_write32(adapter, CAP, capabilities);
	mmio_write32(adapter, PI, ports);
	rio_pci_set_bits(rio_pci_controller(plan), RIO_INTEL_PCS, plan->ahci.intel_ports);
	disk->tags = rio_lesser(disk->tags, CAP_SLOTS(capabilities));
	return RIO_DONE;
}

/* Stops the port and gives it our memory (10.1.2). */
static enum rio_outcome ahci_take_port(struct rio_disk *disk)
{
	struct rings *rings = rings_of(disk);
	void *port = port_of(disk);

	change_command(port, CMD_START, 0);
	if (rio_driver_wait(disk, port_is_idle))
		return RIO_TIMED_OUT;
	change_command(port, CMD_RECEIVE, 0);
	if (rio_driver_wait(disk, port_has_stopped_receiving))
		return RIO_TIMED_OUT;

	__builtin_memset(rings, 0, sizeof(*rings));
	mmio_write64(port, PX_CLB, rio_ring_address(disk, rings->headers));
	mmio_write64(port, PX_FB, rio_ring_address(disk, rings->received));
	change_command(port, 0, CMD_RECEIVE);
	change_command(port, 0, CMD_POWER_ON | CMD_SPIN_UP);
	return RIO_DONE;
}

/* 10.4.2. The disk drops its queued commands and keeps its cache. */
static enum rio_outcome ahci_reset_link(struct rio_disk *disk, __u32 speed_limit)
{
	void *port = port_of(disk);

	mmio_write32(port, PX_SCTL, speed_limit | SCTL_NO_SLEEP | SCTL_COMRESET);
	/* The read makes sure that the write has arrived before the delay starts. */
	mmio_read32(port, PX_SCTL);
	rio_driver_delay(disk, 2);
	mmio_write32(port, PX_SCTL, speed_limit | SCTL_NO_SLEEP);
	if (rio_driver_wait(disk, link_is_up))
		return RIO_TIMED_OUT;
	return rio_driver_wait(disk, disk_is_ready);
}

static enum rio_outcome ahci_reset(struct rio_disk *disk)
{
	__u32 ncq_tags = rio_plan_of(disk)->ahci.ncq_tags;
	void *port = port_of(disk);
	__u32 speed_limit = mmio_read32(port, PX_SCTL) & SCTL_SPEED;
	enum rio_outcome outcome = ahci_reset_adapter(disk);

	if (!outcome)
		outcome = ahci_take_port(disk);
	if (!outcome)
		outcome = ahci_reset_link(disk, speed_limit);
	if (outcome)
		return outcome;

	/*
	 * Without NCQ, one command at a time. AHCI allows more, but Linux's own
	 * driver never asks for that, so adapters cannot be trusted with it.
	 */
	disk->tags = ncq_tags ? rio_lesser(disk->tags, ncq_tags) : 1;
	mmio_write32(port, PX_SERR, ALL_BITS);
	mmio_write32(port, PX_IS, ALL_BITS);
	change_command(port, 0, CMD_START);
	return RIO_DONE;
}

static void ahci_describe_transfer(struct rio_disk *disk, unsigned int tag,
				   const struct rio_request *request, struct register_fis *fis)
{
	const struct rio_mirror_plan *plan = rio_plan_of(disk);
	__u64 sector = rio_request_offset(disk, request) / plan->sector_size;
	__u16 sectors = rio_request_bytes(request) / plan->sector_size;
	bool write = request->command == RIO_COMMAND_WRITE;

	for (unsigned int i = 0; i < 3; i++) {
		fis->lba_low[i] = sector >> 8 * i;
		fis->lba_high[i] = sector >> 8 * (i + 3);
	}
	if (plan->ahci.ncq_tags) {
		fis->command = write ? ATA_WRITE_QUEUED : ATA_READ_QUEUED;
		fis->features_low = sectors;
		fis->features_high = sectors >> 8;
		fis->count = tag << 3;
	} else {
		fis->command = write ? ATA_WRITE_DMA_EXT : ATA_READ_DMA_EXT;
		fis->count = sectors;
	}
}

static void ahci_submit(struct rio_disk *disk, unsigned int tag, const struct rio_request *request)
{
	bool transfer = request->command != RIO_COMMAND_FLUSH;
	struct rings *rings = rings_of(disk);
	struct command_table *table = &rings->tables[tag];

	table->fis = (struct register_fis) {
		.type = FIS_HOST_TO_DEVICE,
		.flags = FIS_IS_COMMAND,
		.command = ATA_FLUSH_CACHE_EXT,
		.device = DEVICE_LBA,
	};
	if (transfer) {
		ahci_describe_transfer(disk, tag, request, &table->fis);
		table->address = request->buffer.bus_address;
		table->last_byte = rio_request_bytes(request) - 1;
	}
	rings->headers[tag] = (struct command_header) {
		.flags = sizeof(table->fis) / sizeof(__u32) |
			 (request->command == RIO_COMMAND_WRITE ? HEADER_WRITE : 0),
		.regions = transfer,
		.table = rio_ring_address(disk, table),
	};

	rings->issued |= 1U << tag;
	if (transfer && rio_plan_of(disk)->ahci.ncq_tags)
		mmio_write32(port_of(disk), PX_SACT, 1U << tag);
	mmio_write32(port_of(disk), PX_CI, 1U << tag);
}

/* Errors are read last: a command may fail, and leave its slot, between two reads. */
static enum rio_outcome ahci_poll(struct rio_disk *disk, __u32 *done)
{
	struct rings *rings = rings_of(disk);
	void *port = port_of(disk);
	__u32 active = mmio_read32(port, PX_CI) | mmio_read32(port, PX_SACT);
	__u32 status = mmio_read32(port, PX_TFD) & (TFD_BUSY | TFD_ERROR);

	if (status == TFD_ERROR || (mmio_read32(port, PX_IS) & IS_ERRORS) || !link_is_up(disk))
		return RIO_IO_ERROR;
	*done = rings->issued & ~active;
	rings->issued &= active;
	return RIO_DONE;
}

const struct rio_driver rio_ahci_driver = {
	.check = ahci_check,
	.ops = {
		.reset = ahci_reset,
		.submit = ahci_submit,
		.poll = ahci_poll,
		.milliseconds = rio_driver_milliseconds,
	},
};
