/* SPDX-License-Identifier: GPL-2.0 */
/* Gives safe sync a way to the configuration space of a controller and of its bridges. */
#ifndef RIO_RESERVE_PCI_PATH_H
#define RIO_RESERVE_PCI_PATH_H

#include "safesync/plan.h"
#include "refusal.h"

struct pci_dev;

int rio_pci_path_map(struct rio_mirror_plan *plan, struct pci_dev *controller,
		     struct rio_refusal *refusal);
/* May also follow a refusal. */
void rio_pci_path_unmap(struct rio_mirror_plan *plan);

#endif
