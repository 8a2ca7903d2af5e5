/* SPDX-License-Identifier: GPL-2.0 */
#ifndef RIO_SAFESYNC_PCI_H
#define RIO_SAFESYNC_PCI_H

#include "../plan.h"

/* Whether the controller and the bridges above it are those that were there at mount. */
bool rio_pci_is_present(const struct rio_mirror_plan *mirror);
/* Turns on their registers and DMA, which the kernel turns off on its way to a reboot. */
void rio_pci_enable(const struct rio_mirror_plan *mirror);

#endif
