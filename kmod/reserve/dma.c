// SPDX-License-Identifier: GPL-2.0
#include <linux/acpi.h>
#include <linux/dma-mapping.h>

#include "safesync/plan.h"
#include "dma.h"
#include "refusal.h"

#define BUFFER_SIZE (RIO_BUFFER_BLOCKS * RIO_BLOCK_SIZE)

static bool rio_dma_alloc_buffer(const struct rio_dma *dma, struct rio_buffer *buffer, size_t size)
{
	const gfp_t flags = GFP_KERNEL | __GFP_RETRY_MAYFAIL | __GFP_NOWARN;
	dma_addr_t address;

	if (dma->bypasses_iommu) {
		buffer->data = alloc_pages_exact(size, flags);
		address = buffer->data ? virt_to_phys(buffer->data) : 0;
	} else {
		buffer->data = dma_alloc_coherent(dma->device, size, &address, flags);
	}
	if (buffer->data)
		buffer->bus_address = address;
	return buffer->data;
}

static void rio_dma_free_buffer(const struct rio_dma *dma, struct rio_buffer *buffer, size_t size)
{
	if (!buffer->data)
		return;
	if (dma->bypasses_iommu)
		free_pages_exact(buffer->data, size);
	else
		dma_free_coherent(dma->device, size, buffer->data, buffer->bus_address);
	buffer->data = NULL;
}

/*
 * On its way to a reboot the kernel resets a virtio-iommu before the dump runs,
 * and our mappings are lost with it.
 */
static bool rio_is_behind_virtio_iommu(const struct rio_dma *dma)
{
	struct acpi_table_header *table;

	if (dma->bypasses_iommu || !device_iommu_mapped(dma->device) ||
	    ACPI_FAILURE(acpi_get_table(ACPI_SIG_VIOT, 0, &table)))
		return false;
	acpi_put_table(table);
	return true;
}

/* In fragmented memory fewer buffers will do. The dump is only slower. */
int rio_dma_alloc(const struct rio_dma *dma, struct rio_mirror_plan *plan,
		  struct rio_refusal *refusal)
{
	if (rio_is_behind_virtio_iommu(dma))
		return rio_refuse(refusal, -EOPNOTSUPP,
				  "is behind a virtio-iommu, through which safe sync cannot write; use another kind of IOMMU");
	if (rio_dma_alloc_buffer(dma, &plan->rings, RIO_RINGS_SIZE)) {
		while (plan->buffer_count < RIO_MAX_BUFFERS &&
		       rio_dma_alloc_buffer(dma, &plan->buffers[plan->buffer_count], BUFFER_SIZE))
			plan->buffer_count++;
	}
	if (!plan->buffer_count)
		return rio_refuse(refusal, -ENOMEM,
				  "needs %u KiB of contiguous memory for DMA; free some memory and try again",
				  BUFFER_SIZE >> 10);
	return 0;
}

void rio_dma_free(const struct rio_dma *dma, struct rio_mirror_plan *plan)
{
	rio_dma_free_buffer(dma, &plan->rings, RIO_RINGS_SIZE);
	for (unsigned int i = 0; i < plan->buffer_count; i++)
		rio_dma_free_buffer(dma, &plan->buffers[i], BUFFER_SIZE);
}
