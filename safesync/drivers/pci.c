// SPDX-License-Identifier: GPL-2.0
#include "cpu.h"
#include "pci.h"

#define PORT_ADDRESS		0xcf8
#define PORT_DATA		0xcfc
#define PORT_ADDRESS_ENABLE	0x80000000U

#define HEADER_ID		0x00
#define HEADER_COMMAND		0x04
#define COMMAND_MEMORY		(1 << 1)
#define COMMAND_BUS_MASTER	(1 << 2)
#define COMMAND_NO_INTX		(1 << 10)

static __u32 port_address(const struct rio_pci_function *function, unsigned int offset)
{
	return PORT_ADDRESS_ENABLE | function->address << 8 | (offset & ~3U);
}

static __u32 config_read32(const struct rio_pci_function *function, unsigned int offset)
{
	if (function->config)
		return mmio_read32(function->config, offset);
	port_write32(PORT_ADDRESS, port_address(function, offset));
	return port_read32(PORT_DATA);
}

static void config_write16(const struct rio_pci_function *function, unsigned int offset,
			   __u16 value)
{
	if (function->config) {
		mmio_write16(function->config, offset, value);
		return;
	}
	port_write32(PORT_ADDRESS, port_address(function, offset));
	port_write16(PORT_DATA + offset % 4, value);
}

void rio_pci_set_bits(const struct rio_pci_function *function, unsigned int offset, __u16 bits)
{
	__u16 word = config_read32(function, offset & ~3U) >> offset % 4 * 8;

	if (bits & ~word)
		config_write16(function, offset, word | bits);
}

bool rio_pci_is_present(const struct rio_mirror_plan *mirror)
{
	for (unsigned int i = 0; i < mirror->pci_depth; i++) {
		if (config_read32(&mirror->pci[i], HEADER_ID) != mirror->pci[i].id)
			return false;
	}
	return true;
}

void rio_pci_enable(const struct rio_mirror_plan *mirror)
{
	for (unsigned int i = 0; i < mirror->pci_depth; i++)
		rio_pci_set_bits(&mirror->pci[i], HEADER_COMMAND,
				 COMMAND_MEMORY | COMMAND_BUS_MASTER);
	rio_pci_set_bits(rio_pci_controller(mirror), HEADER_COMMAND, COMMAND_NO_INTX);
}
