// SPDX-License-Identifier: GPL-2.0
/*
 * Safe sync copies each page into buffers that were mapped for the controller at
 * mount. So it needs no IOMMU driver, and pages out of the controller's reach
 * are no different from the rest.
 */
#include <linux/acpi.h>
#include <linux/dma-mapping.h>
#include <linux/pci.h>

#include "route.h"

#define BUFFER_SIZE (RIO_BUFFER_BLOCKS * RIO_BLOCK_SIZE)

static bool alloc_buffer(struct rio_route *route, struct rio_buffer *buffer, size_t size)
{
	const gfp_t flags = GFP_KERNEL | __GFP_RETRY_MAYFAIL | __GFP_NOWARN;
	dma_addr_t address;

	if (route->bypasses_iommu) {
		buffer->data = alloc_pages_exact(size, flags);
		address = buffer->data ? virt_to_phys(buffer->data) : 0;
	} else {
		buffer->data = dma_alloc_coherent(&route->pci->dev, size, &address, flags);
	}
	if (buffer->data)
		buffer->bus_address = address;
	return buffer->data;
}

static void free_buffer(struct rio_route *route, struct rio_buffer *buffer, size_t size)
{
	if (!buffer->data)
		return;
	if (route->bypasses_iommu)
		free_pages_exact(buffer->data, size);
	else
		dma_free_coherent(&route->pci->dev, size, buffer->data, buffer->bus_address);
	buffer->data = NULL;
}

/* The kernel resets one on its way to a reboot, before the dump, and the mappings go with it. */
static bool is_behind_virtio_iommu(struct rio_route *route)
{
	struct acpi_table_header *table;

	if (route->bypasses_iommu || !device_iommu_mapped(&route->pci->dev) ||
	    ACPI_FAILURE(acpi_get_table(ACPI_SIG_VIOT, 0, &table)))
		return false;
	acpi_put_table(table);
	return true;
}

/* In fragmented memory fewer buffers will do. The dump is only slower. */
int rio_route_alloc_dma(struct rio_route *route, struct rio_refusal *refusal)
{
	struct rio_mirror_plan *plan = &route->plan;

	if (is_behind_virtio_iommu(route))
		return rio_refuse(refusal, -EOPNOTSUPP,
				  "is behind a virtio-iommu, through which safe sync cannot write; use another kind of IOMMU");
	if (alloc_buffer(route, &plan->rings, RIO_RINGS_SIZE)) {
		while (plan->buffer_count < RIO_MAX_BUFFERS &&
		       alloc_buffer(route, &plan->buffers[plan->buffer_count], BUFFER_SIZE))
			plan->buffer_count++;
	}
	if (!plan->buffer_count)
		return rio_refuse(refusal, -ENOMEM,
				  "needs %u KiB of contiguous memory for DMA; free some memory and try again",
				  BUFFER_SIZE >> 10);
	return 0;
}

void rio_route_free_dma(struct rio_route *route)
{
	free_buffer(route, &route->plan.rings, RIO_RINGS_SIZE);
	for (unsigned int i = 0; i < route->plan.buffer_count; i++)
		free_buffer(route, &route->plan.buffers[i], BUFFER_SIZE);
}
