/* SPDX-License-Identifier: GPL-2.0 */
#ifndef RIO_SAFESYNC_PCI_H
#define RIO_SAFESYNC_PCI_H

#include "../plan.h"

static inline const struct rio_pci_function *rio_pci_controller(const struct rio_mirror_plan *mirror)
{
	return &mirror->pci[mirror->pci_depth - 1];
}

/* In a word of the configuration space, which is not written if it has them. */
void rio_pci_set_bits(const struct rio_pci_function *function, unsigned int offset, __u16 bits);
/* Whether the controller and the bridges above it are as the plan has them. Changes nothing. */
bool rio_pci_is_as_planned(const struct rio_mirror_plan *mirror);
/*
 * Puts back their addresses, which stray stores may have changed, and turns on
 * their registers and DMA, which the kernel turns off on its way to a reboot.
 * False if one of them is not the device that was there at mount.
 */
bool rio_pci_restore(const struct rio_mirror_plan *mirror);
/* A function-level reset, after which the controller is back at its addresses and enabled. */
enum rio_outcome rio_pci_reset_controller(struct rio_disk *disk);

#endif
