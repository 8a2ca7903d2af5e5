// SPDX-License-Identifier: GPL-2.0
/*
 * Only data structures and inline functions of the kernel's disk drivers are
 * used here, so that rio.ko depends on none of their modules.
 */
#include <linux/blk-integrity.h>
#include <linux/blk-mq.h>
#include <linux/libata.h>
#include <linux/nvme_ioctl.h>
#include <linux/pci.h>
#include <linux/pm_runtime.h>
#include <linux/virtio_config.h>
#include <linux/virtio_pci.h>
#include <scsi/scsi_device.h>

#include "safesync/plan.h"
#include "dma.h"
#include "mirror.h"
#include "pci_path.h"
#include "refusal.h"
#include "route.h"

#define NVME_BAR		0
#define NVME_MAPPED_SIZE	SZ_16K
#define AHCI_BAR		5
#define AHCI_MAPPED_SIZE	SZ_8K

#define WAY_OUT "use a disk or partition on virtio-blk, NVMe or AHCI"

static bool rio_is_driven_by(const struct device *device, const char *driver)
{
	return device && device->driver && !strcmp(device->driver->name, driver);
}

static bool rio_is_of_class(const struct device *device, const char *class)
{
	return device && device->class && !strcmp(device->class->name, class);
}

/* The controller stays out of runtime suspend, from which safe sync could not wake it. */
static int rio_route_hold_controller(struct rio_route *route, struct device *device,
				     struct rio_refusal *refusal)
{
	if (!device || !dev_is_pci(device))
		return rio_refuse(refusal, -EOPNOTSUPP,
				  "is on a controller that safe sync cannot drive, because it is not on PCI; "
				  WAY_OUT);
	route->pci = pci_dev_get(to_pci_dev(device));
	route->dma.device = device;
	pm_runtime_get_sync(device);
	return 0;
}

static void *rio_map_bar(struct pci_dev *pci, unsigned int bar, u32 offset, u32 *size)
{
	if (bar >= PCI_STD_NUM_BARS || !(pci_resource_flags(pci, bar) & IORESOURCE_MEM) ||
	    offset >= pci_resource_len(pci, bar))
		return NULL;
	*size = min_t(u64, *size, pci_resource_len(pci, bar) - offset);
	return (void __force *)pci_iomap_range(pci, bar, offset, *size);
}

static int rio_route_map_registers(struct rio_route *route, unsigned int bar, u32 size,
				   struct rio_refusal *refusal)
{
	route->plan.registers_size = size;
	route->plan.registers = rio_map_bar(route->pci, bar, 0, &route->plan.registers_size);
	if (!route->plan.registers)
		return rio_refuse(refusal, -EOPNOTSUPP,
				  "is on a controller that safe sync cannot drive, because its registers are not in BAR %u; use another",
				  bar);
	return 0;
}

/* Maps the first usable structure of @type, and returns the place of its capability. */
static int rio_map_virtio_structure(struct pci_dev *pci, u8 type, void **mapping, u32 *size)
{
	for (int at = pci_find_capability(pci, PCI_CAP_ID_VNDR); at;
	     at = pci_find_next_capability(pci, at, PCI_CAP_ID_VNDR)) {
		u8 found, bar;
		u32 offset;

		pci_read_config_byte(pci, at + VIRTIO_PCI_CAP_CFG_TYPE, &found);
		if (found != type)
			continue;
		pci_read_config_byte(pci, at + VIRTIO_PCI_CAP_BAR, &bar);
		pci_read_config_dword(pci, at + VIRTIO_PCI_CAP_OFFSET, &offset);
		pci_read_config_dword(pci, at + VIRTIO_PCI_CAP_LENGTH, size);
		*mapping = rio_map_bar(pci, bar, offset, size);
		if (*mapping)
			return at;
	}
	return 0;
}

static int rio_route_find_virtio(struct rio_route *route, struct block_device *bdev,
				 struct device *device, struct rio_refusal *refusal)
{
	const struct virtio_device *virtio = dev_to_virtio(device);
	struct rio_mirror_plan *plan = &route->plan;
	int error = rio_route_hold_controller(route, device->parent, refusal);
	int notify;

	if (error)
		return error;
	plan->driver = RIO_DRIVER_VIRTIO;
	notify = rio_map_virtio_structure(route->pci, VIRTIO_PCI_CAP_NOTIFY_CFG,
					  &plan->virtio.notify, &plan->virtio.notify_size);
	if (!notify || !__virtio_test_bit(virtio, VIRTIO_F_VERSION_1) ||
	    !rio_map_virtio_structure(route->pci, VIRTIO_PCI_CAP_COMMON_CFG, &plan->registers,
				      &plan->registers_size))
		return rio_refuse(refusal, -EOPNOTSUPP,
				  "is on a legacy virtio controller, which safe sync cannot drive; make it modern or transitional (disable-modern=off)");

	pci_read_config_dword(route->pci, notify + VIRTIO_PCI_NOTIFY_CAP_MULT,
			      &plan->virtio.notify_stride);
	route->dma.bypasses_iommu = !__virtio_test_bit(virtio, VIRTIO_F_ACCESS_PLATFORM);
	plan->request_blocks = min(plan->request_blocks,
				   queue_max_segment_size(bdev_get_queue(bdev)) / RIO_BLOCK_SIZE);
	return 0;
}

static int rio_route_find_nvme(struct rio_route *route, struct block_device *bdev,
			       struct device *device, struct rio_refusal *refusal)
{
	int error = rio_route_hold_controller(route, device->parent, refusal);
	int namespace;

	if (error)
		return error;
	namespace = bdev->bd_disk->fops->ioctl(bdev, 0, NVME_IOCTL_ID, 0);
	if (namespace <= 0 || route->pci->vendor == PCI_VENDOR_ID_APPLE ||
	    !rio_is_driven_by(&route->pci->dev, "nvme"))
		return rio_refuse(refusal, -EOPNOTSUPP,
				  "is on a non-standard NVMe controller, which safe sync cannot drive; use another");
	if (bdev_get_integrity(bdev))
		return rio_refuse(refusal, -EOPNOTSUPP,
				  "has metadata in each sector, which safe sync cannot write; give the namespace a format without (nvme format)");

	route->plan.driver = RIO_DRIVER_NVME;
	route->plan.nvme.namespace = namespace;
	/*
	 * Some controllers claim deeper queues than they can take. The kernel's
	 * depth allows for it.
	 */
	route->plan.nvme.tags = bdev_get_queue(bdev)->tag_set->queue_depth;
	return rio_route_map_registers(route, NVME_BAR, NVME_MAPPED_SIZE, refusal);
}

static u16 rio_enabled_intel_ports(struct pci_dev *pci, const struct ata_host *host)
{
	u16 pcs;

	if (pci->vendor != PCI_VENDOR_ID_INTEL || pci_read_config_word(pci, RIO_INTEL_PCS, &pcs))
		return 0;
	/* Only the low byte has the enable bits. The high byte tells which ports have a disk. */
	return pcs & GENMASK(min(host->n_ports, 8U) - 1, 0);
}

static int rio_route_find_ahci(struct rio_route *route, const struct scsi_device *scsi,
			       struct rio_refusal *refusal)
{
	const struct ata_port *port = ata_shost_to_port(scsi->host);
	const struct ata_device *disk = &port->link.device[0];
	int error = rio_route_hold_controller(route, port->host->dev, refusal);

	if (error)
		return error;
	if (port->nr_pmp_links)
		return rio_refuse(refusal, -EOPNOTSUPP,
				  "is behind a port multiplier, which safe sync cannot drive; attach the disk directly");
	if (disk->class != ATA_DEV_ATA || !(disk->flags & ATA_DFLAG_LBA48) ||
	    (disk->flags & ATA_DFLAG_PIO))
		return rio_refuse(refusal, -EOPNOTSUPP,
				  "is on a disk without 48-bit DMA commands, which safe sync cannot drive; use another");

	route->plan.driver = RIO_DRIVER_AHCI;
	route->plan.ahci.port = port->port_no;
	route->plan.ahci.intel_ports = rio_enabled_intel_ports(route->pci, port->host);
	/* The kernel's depth allows for the disks and adapters whose NCQ is broken. */
	if ((disk->flags & (ATA_DFLAG_NCQ | ATA_DFLAG_NCQ_OFF)) == ATA_DFLAG_NCQ)
		route->plan.ahci.ncq_tags = scsi->queue_depth;
	return rio_route_map_registers(route, AHCI_BAR, AHCI_MAPPED_SIZE, refusal);
}

static int rio_route_find_controller(struct rio_route *route, struct block_device *bdev,
				     struct rio_refusal *refusal)
{
	struct device *device = disk_to_dev(bdev->bd_disk)->parent;

	if (!device)
		return rio_refuse(refusal, -EOPNOTSUPP,
				  "is a stacked or virtual device, which safe sync cannot drive; "
				  WAY_OUT);
	if (rio_is_driven_by(device, "virtio_blk"))
		return rio_route_find_virtio(route, bdev, device, refusal);
	if (rio_is_of_class(device, "nvme"))
		return rio_route_find_nvme(route, bdev, device, refusal);
	if (rio_is_of_class(device, "nvme-subsystem"))
		return rio_refuse(refusal, -EOPNOTSUPP,
				  "is a multipath NVMe device, which safe sync cannot drive; boot with nvme_core.multipath=N, or use another");
	if (rio_is_driven_by(device, "sd") &&
	    rio_is_driven_by(to_scsi_device(device)->host->dma_dev, "ahci"))
		return rio_route_find_ahci(route, to_scsi_device(device), refusal);
	return rio_refuse(refusal, -EOPNOTSUPP,
			  "is on a controller that safe sync cannot drive; " WAY_OUT);
}

int rio_route_find(struct rio_route *route, const struct rio_mirror *mirror,
		   struct rio_refusal *refusal)
{
	struct block_device *bdev = mirror->claim.bdev;
	struct rio_mirror_plan *plan = &route->plan;
	int error;

	memcpy(plan->member, mirror->header->member, sizeof(plan->member));
	plan->blocks = le64_to_cpu(mirror->header->blocks);
	plan->log_start = le64_to_cpu(mirror->header->log_start);
	plan->first_byte = (u64)get_start_sect(bdev) << SECTOR_SHIFT;
	plan->sector_size = bdev_logical_block_size(bdev);
	plan->request_blocks = min_t(u32, RIO_BUFFER_BLOCKS,
				     queue_max_hw_sectors(bdev_get_queue(bdev)) / PAGE_SECTORS);

	error = rio_route_find_controller(route, bdev, refusal);
	if (error)
		return error;
	if (bdev_is_zoned(bdev) || !plan->request_blocks)
		return rio_refuse(refusal, -EOPNOTSUPP,
				  "cannot take the random 4 KiB writes that safe sync makes; use another device");
	error = rio_pci_path_map(plan, route->pci, refusal);
	if (error)
		return error;
	return rio_dma_alloc(&route->dma, plan, refusal);
}

void rio_route_release(struct rio_route *route)
{
	struct rio_mirror_plan *plan = &route->plan;

	if (!route->pci)
		return;
	rio_dma_free(&route->dma, plan);
	rio_pci_path_unmap(plan);
	if (plan->registers)
		pci_iounmap(route->pci, (void __iomem __force *)plan->registers);
	if (plan->driver == RIO_DRIVER_VIRTIO && plan->virtio.notify)
		pci_iounmap(route->pci, (void __iomem __force *)plan->virtio.notify);
	pm_runtime_put(&route->pci->dev);
	pci_dev_put(route->pci);
}

const char *rio_route_driver(const struct rio_route *route)
{
	static const char *const names[] = {
		[RIO_DRIVER_NONE] = "-",
		[RIO_DRIVER_VIRTIO] = "virtio-blk",
		[RIO_DRIVER_NVME] = "nvme",
		[RIO_DRIVER_AHCI] = "ahci",
	};

	return names[route->plan.driver];
}
