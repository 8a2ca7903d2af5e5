/* SPDX-License-Identifier: GPL-2.0 */
/* What the polled drivers have in common. */
#ifndef RIO_SAFESYNC_DRIVER_H
#define RIO_SAFESYNC_DRIVER_H

#include "../plan.h"

/* What a read of a register gives when no device answers. */
#define RIO_NO_ANSWER	0xffffffffU

struct rio_controller {
	struct rio_disk disk;
	const struct rio_mirror_plan *plan;
	__u64 tsc_khz;
};

struct rio_driver {
	/* Says whether the controller can be driven. Harmless while the kernel is using it. */
	enum rio_outcome (*check)(struct rio_controller *controller);
	struct rio_disk_ops ops;
};

extern const struct rio_driver rio_virtio_driver, rio_nvme_driver, rio_ahci_driver;

static inline const struct rio_mirror_plan *rio_plan_of(const struct rio_disk *disk)
{
	return ((const struct rio_controller *)disk)->plan;
}

/* The controller's address for something in the plan's rings. */
static inline __u64 rio_ring_address(const struct rio_disk *disk, const void *part)
{
	const struct rio_buffer *rings = &rio_plan_of(disk)->rings;

	return rings->bus_address + (part - (const void *)rings->data);
}

static inline __u64 rio_request_offset(const struct rio_disk *disk,
				       const struct rio_request *request)
{
	return rio_plan_of(disk)->first_byte + request->block * RIO_BLOCK_SIZE;
}

static inline __u32 rio_request_bytes(const struct rio_request *request)
{
	return request->blocks * RIO_BLOCK_SIZE;
}

__u64 rio_driver_milliseconds(struct rio_disk *disk);
void rio_driver_delay(struct rio_disk *disk, unsigned int milliseconds);
/* Waits, within the disk's patience, until @ready(@disk). */
enum rio_outcome rio_driver_wait(struct rio_disk *disk, bool (*ready)(struct rio_disk *disk));

#endif
