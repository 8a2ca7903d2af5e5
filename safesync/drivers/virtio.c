// SPDX-License-Identifier: GPL-2.0
/*
 * virtio-blk over PCI, through the interface of Virtio 1.x, which transitional
 * devices have too. Section numbers are those of version 1.1.
 */
#include "cpu.h"
#include "driver.h"

/* The common configuration structure (4.1.4.3). */
#define DEVICE_FEATURE_SELECT	0x00
#define DEVICE_FEATURE		0x04
#define DRIVER_FEATURE_SELECT	0x08
#define DRIVER_FEATURE		0x0c
#define NUM_QUEUES		0x12
#define DEVICE_STATUS		0x14
#define QUEUE_SELECT		0x16
#define QUEUE_SIZE		0x18
#define QUEUE_ENABLE		0x1c
#define QUEUE_NOTIFY_OFF	0x1e
#define QUEUE_DESC		0x20
#define QUEUE_DRIVER		0x28
#define QUEUE_DEVICE		0x30
#define COMMON_SIZE		0x38

#define STATUS_ACKNOWLEDGE	1
#define STATUS_DRIVER		2
#define STATUS_DRIVER_OK	4
#define STATUS_FEATURES_OK	8

#define F_FLUSH			(1ULL << 9)
#define F_VERSION_1		(1ULL << 32)
#define F_ACCESS_PLATFORM	(1ULL << 33)
#define F_ORDER_PLATFORM	(1ULL << 36)
#define WANTED_FEATURES		(F_FLUSH | F_VERSION_1 | F_ACCESS_PLATFORM | F_ORDER_PLATFORM)

#define DESC_NEXT		1
#define DESC_DEVICE_WRITES	2
#define AVAIL_NO_INTERRUPT	1

#define BLK_IN			0
#define BLK_OUT			1
#define BLK_FLUSH		4
#define BLK_OK			0
#define BLK_UNANSWERED		0xff
#define BLK_SECTOR_SIZE		512	/* whatever the disk's own */

/* Each tag owns three descriptors: header, data and status. */
#define CHAIN			3
#define MAX_QUEUE_SIZE		128

struct descriptor {
	__le64 address;
	__le32 length;
	__le16 flags;
	__le16 next;
};

struct request_header {
	__le32 type;
	__le32 reserved;
	__le64 sector;
};

/* A split virtqueue (2.6), and our own state. */
struct rings {
	struct descriptor descriptors[MAX_QUEUE_SIZE];
	struct request_header headers[RIO_MAX_TAGS];
	struct {
		__le16 flags;
		__le16 index;
		__le16 ring[MAX_QUEUE_SIZE];
		__le16 event;
	} available;
	struct {
		__le16 flags;
		__le16 index;
		struct {
			__le32 id;
			__le32 length;
		} ring[MAX_QUEUE_SIZE];
		__le16 event;
	} used;
	__u8 statuses[RIO_MAX_TAGS];

	__u16 size;
	__u16 seen;		/* how far we have read the used ring */
	__u32 notify_offset;
	__u32 done_at_once;
	bool has_cache;
};

_Static_assert(sizeof(struct rings) <= RIO_RINGS_SIZE, "rings");

static struct rings *rings_of(struct rio_disk *disk)
{
	return rio_plan_of(disk)->rings.data;
}

static enum rio_outcome virtio_check(struct rio_controller *controller)
{
	const struct rio_mirror_plan *plan = controller->plan;

	if (plan->registers_size < COMMON_SIZE)
		return RIO_UNSUPPORTED;
	if (mmio_read8(plan->registers, DEVICE_STATUS) == (__u8)RIO_NO_ANSWER)
		return RIO_NO_CONTROLLER;
	return mmio_read16(plan->registers, NUM_QUEUES) ? RIO_DONE : RIO_UNSUPPORTED;
}

static bool virtio_is_reset(struct rio_disk *disk)
{
	return !mmio_read8(rio_plan_of(disk)->registers, DEVICE_STATUS);
}

static void virtio_add_status(void *common, __u8 bit)
{
	mmio_write8(common, DEVICE_STATUS, mmio_read8(common, DEVICE_STATUS) | bit);
}

static enum rio_outcome virtio_negotiate(struct rio_disk *disk)
{
	void *common = rio_plan_of(disk)->registers;
	__u64 features = 0;

	for (unsigned int word = 0; word < 2; word++) {
		mmio_write32(common, DEVICE_FEATURE_SELECT, word);
		features |= (__u64)mmio_read32(common, DEVICE_FEATURE) << 32 * word;
	}
	features &= WANTED_FEATURES;
	if (!(features & F_VERSION_1))
		return RIO_UNSUPPORTED;

	for (unsigned int word = 0; word < 2; word++) {
		mmio_write32(common, DRIVER_FEATURE_SELECT, word);
		mmio_write32(common, DRIVER_FEATURE, features >> 32 * word);
	}
	virtio_add_status(common, STATUS_FEATURES_OK);
	rings_of(disk)->has_cache = features & F_FLUSH;
	return mmio_read8(common, DEVICE_STATUS) & STATUS_FEATURES_OK ? RIO_DONE : RIO_UNSUPPORTED;
}

static enum rio_outcome virtio_set_up_queue(struct rio_disk *disk)
{
	const struct rio_mirror_plan *plan = rio_plan_of(disk);
	struct rings *rings = rings_of(disk);
	void *common = plan->registers;
	__u64 notify_offset;

	mmio_write16(common, QUEUE_SELECT, 0);
	rings->size = MAX_QUEUE_SIZE;
	while (rings->size > mmio_read16(common, QUEUE_SIZE))
		rings->size /= 2;
	notify_offset = (__u64)mmio_read16(common, QUEUE_NOTIFY_OFF) * plan->virtio.notify_stride;
	if (rings->size < CHAIN || notify_offset + sizeof(__u16) > plan->virtio.notify_size)
		return RIO_UNSUPPORTED;

	disk->tags = rio_lesser(disk->tags, rings->size / CHAIN);
	rings->notify_offset = notify_offset;
	rings->available.flags = AVAIL_NO_INTERRUPT;
	mmio_write16(common, QUEUE_SIZE, rings->size);
	mmio_write64(common, QUEUE_DESC, rio_ring_address(disk, rings->descriptors));
	mmio_write64(common, QUEUE_DRIVER, rio_ring_address(disk, &rings->available));
	mmio_write64(common, QUEUE_DEVICE, rio_ring_address(disk, &rings->used));
	mmio_write16(common, QUEUE_ENABLE, 1);
	return RIO_DONE;
}

/* 3.1.1. Once the status reads zero, the device has let go of the kernel's queues. */
static enum rio_outcome virtio_reset(struct rio_disk *disk)
{
	void *common = rio_plan_of(disk)->registers;
	enum rio_outcome outcome;

	mmio_write8(common, DEVICE_STATUS, 0);
	outcome = rio_driver_wait(disk, virtio_is_reset);
	if (outcome)
		return outcome;

	__builtin_memset(rings_of(disk), 0, sizeof(struct rings));
	virtio_add_status(common, STATUS_ACKNOWLEDGE);
	virtio_add_status(common, STATUS_DRIVER);
	outcome = virtio_negotiate(disk);
	if (!outcome)
		outcome = virtio_set_up_queue(disk);
	if (!outcome)
		virtio_add_status(common, STATUS_DRIVER_OK);
	return outcome;
}

static void virtio_describe_request(struct rio_disk *disk, unsigned int tag,
				    const struct rio_request *request)
{
	static const __u32 types[] = {
		[RIO_COMMAND_READ] = BLK_IN,
		[RIO_COMMAND_WRITE] = BLK_OUT,
		[RIO_COMMAND_FLUSH] = BLK_FLUSH,
	};
	bool flush = request->command == RIO_COMMAND_FLUSH;
	unsigned int head = tag * CHAIN, data = head + 1, status = head + 2;
	struct rings *rings = rings_of(disk);

	rings->headers[tag].type = types[request->command];
	rings->headers[tag].sector =
		flush ? 0 : rio_request_offset(disk, request) / BLK_SECTOR_SIZE;
	rings->statuses[tag] = BLK_UNANSWERED;

	rings->descriptors[head] = (struct descriptor) {
		.address = rio_ring_address(disk, &rings->headers[tag]),
		.length = sizeof(struct request_header),
		.flags = DESC_NEXT,
		.next = flush ? status : data,
	};
	rings->descriptors[data] = (struct descriptor) {
		.address = request->buffer.bus_address,
		.length = rio_request_bytes(request),
		.flags = DESC_NEXT | (request->command == RIO_COMMAND_READ ? DESC_DEVICE_WRITES : 0),
		.next = status,
	};
	rings->descriptors[status] = (struct descriptor) {
		.address = rio_ring_address(disk, &rings->statuses[tag]),
		.length = 1,
		.flags = DESC_DEVICE_WRITES,
	};
}

static void virtio_submit(struct rio_disk *disk, unsigned int tag,
			  const struct rio_request *request)
{
	struct rings *rings = rings_of(disk);

	/* A device that does not offer to flush writes through (5.2.5.1). */
	if (request->command == RIO_COMMAND_FLUSH && !rings->has_cache) {
		rings->done_at_once |= 1U << tag;
		return;
	}

	virtio_describe_request(disk, tag, request);
	rings->available.ring[rings->available.index % rings->size] = tag * CHAIN;
	cpu_barrier();
	rings->available.index++;
	cpu_fence();
	mmio_write16(rio_plan_of(disk)->virtio.notify, rings->notify_offset, 0);
}

static enum rio_outcome virtio_poll(struct rio_disk *disk, __u32 *done)
{
	struct rings *rings = rings_of(disk);
	__u16 used = mmio_read16(&rings->used.index, 0);

	*done = rings->done_at_once;
	rings->done_at_once = 0;
	for (; rings->seen != used; rings->seen++) {
		__u32 head = rings->used.ring[rings->seen % rings->size].id;
		__u32 tag = head / CHAIN;

		if (head % CHAIN || tag >= disk->tags || rings->statuses[tag] != BLK_OK)
			return RIO_IO_ERROR;
		*done |= 1U << tag;
	}
	return RIO_DONE;
}

const struct rio_driver rio_virtio_driver = {
	.check = virtio_check,
	.ops = {
		.reset = virtio_reset,
		.submit = virtio_submit,
		.poll = virtio_poll,
		.milliseconds = rio_driver_milliseconds,
	},
};
