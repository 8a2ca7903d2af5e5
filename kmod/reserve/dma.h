/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Safe sync copies each page into buffers that were mapped for the controller
 * at mount. So it needs no IOMMU driver, and can save pages that are out of the
 * controller's reach.
 */
#ifndef RIO_RESERVE_DMA_H
#define RIO_RESERVE_DMA_H

#include <linux/device.h>

#include "safesync/plan.h"
#include "refusal.h"

/* How a controller reaches memory. */
struct rio_dma {
	struct device *device;
	bool bypasses_iommu;	/* it uses physical addresses, as many virtio devices do */
};

/* Gives @plan its rings and buffers. */
int rio_dma_alloc(const struct rio_dma *dma, struct rio_mirror_plan *plan,
		  struct rio_refusal *refusal);
/* Must come before the controller leaves its IOMMU domain. May be called again. */
void rio_dma_free(const struct rio_dma *dma, struct rio_mirror_plan *plan);

#endif
