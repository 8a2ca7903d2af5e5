/* SPDX-License-Identifier: GPL-2.0 */
/* Finds the controller behind a mirror, and prepares all that its polled driver will need. */
#ifndef RIO_RESERVE_ROUTE_H
#define RIO_RESERVE_ROUTE_H

#include "safesync/plan.h"
#include "dma.h"
#include "mirror.h"
#include "refusal.h"

struct pci_dev;

/* Starts zeroed. */
struct rio_route {
	struct rio_mirror_plan plan;
	struct pci_dev *pci;
	struct rio_dma dma;
};

int rio_route_find(struct rio_route *route, const struct rio_mirror *mirror,
		   struct rio_refusal *refusal);
/* May also follow a refusal. */
void rio_route_release(struct rio_route *route);
const char *rio_route_driver(const struct rio_route *route);

#endif
