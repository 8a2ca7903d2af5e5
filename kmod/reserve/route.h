/* SPDX-License-Identifier: GPL-2.0 */
/* Finds the controller behind a mirror, and prepares all that its polled driver will need. */
#ifndef RIO_RESERVE_ROUTE_H
#define RIO_RESERVE_ROUTE_H

#include "safesync/plan.h"
#include "mirror.h"

struct pci_dev;

/* Starts zeroed. */
struct rio_route {
	struct rio_mirror_plan plan;
	struct pci_dev *pci;
	bool bypasses_iommu;
};

int rio_route_find(struct rio_route *route, const struct rio_mirror *mirror,
		   struct rio_refusal *refusal);
/* Also after a refusal. */
void rio_route_release(struct rio_route *route);
const char *rio_route_driver(const struct rio_route *route);

/* Maps the PCI path down to the controller. */
int rio_route_map_path(struct rio_route *route, struct rio_refusal *refusal);
void rio_route_unmap_path(struct rio_route *route);

int rio_route_alloc_dma(struct rio_route *route, struct rio_refusal *refusal);
/* Must come before the controller leaves its IOMMU domain. May be called again. */
void rio_route_free_dma(struct rio_route *route);

#endif
