// SPDX-License-Identifier: GPL-2.0
#include "cpu.h"
#include "driver.h"
#include "pci.h"

#define PORT_ADDRESS		0xcf8
#define PORT_DATA		0xcfc
#define PORT_ADDRESS_ENABLE	0x80000000U

#define HEADER_ID		0x00
#define HEADER_COMMAND		0x04
#define COMMAND_MEMORY		(1 << 1)
#define COMMAND_BUS_MASTER	(1 << 2)
#define COMMAND_NO_INTX		(1 << 10)
#define DEVICE_CONTROL_FLR	(1 << 15)

/* Longer than a request may wait for its completion, by default. */
#define DRAIN_MS		100
/* PCI Express allows a reset 100 ms, but some of Intel's and Solidigm's drives need this long. */
#define FLR_MS			250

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

static void config_write32(const struct rio_pci_function *function, unsigned int offset,
			   __u32 value)
{
	if (function->config) {
		mmio_write32(function->config, offset, value);
		return;
	}
	port_write32(PORT_ADDRESS, port_address(function, offset));
	port_write32(PORT_DATA, value);
}

static void clear_command_bits(const struct rio_pci_function *function, __u16 bits)
{
	config_write16(function, HEADER_COMMAND, config_read32(function, HEADER_COMMAND) & ~bits);
}

/*
 * Decoding goes off before a word is changed, because an address of 64 bits
 * that is half written may be another device's.
 */
static void restore_words(const struct rio_pci_function *function)
{
	for (unsigned int i = 0; i < function->word_count; i++) {
		const struct rio_pci_word *word = &function->words[i];

		if (config_read32(function, word->offset) == word->value)
			continue;
		clear_command_bits(function, COMMAND_MEMORY);
		config_write32(function, word->offset, word->value);
	}
}

void rio_pci_set_bits(const struct rio_pci_function *function, unsigned int offset, __u16 bits)
{
	__u16 word = config_read32(function, offset & ~3U) >> offset % 4 * 8;

	if (bits & ~word)
		config_write16(function, offset, word | bits);
}

static bool is_present(const struct rio_pci_function *function)
{
	return config_read32(function, HEADER_ID) == function->id;
}

static bool is_as_planned(const struct rio_pci_function *function)
{
	for (unsigned int i = 0; i < function->word_count; i++) {
		if (config_read32(function, function->words[i].offset) != function->words[i].value)
			return false;
	}
	return is_present(function);
}

bool rio_pci_is_as_planned(const struct rio_mirror_plan *mirror)
{
	for (unsigned int i = 0; i < mirror->pci_depth; i++) {
		if (!is_as_planned(&mirror->pci[i]))
			return false;
	}
	return true;
}

/* From the root down, because only a bridge's bus numbers make the next function visible. */
bool rio_pci_restore(const struct rio_mirror_plan *mirror)
{
	for (unsigned int i = 0; i < mirror->pci_depth; i++) {
		const struct rio_pci_function *function = &mirror->pci[i];

		if (!is_present(function))
			return false;
		restore_words(function);
		rio_pci_set_bits(function, HEADER_COMMAND, COMMAND_MEMORY | COMMAND_BUS_MASTER);
	}
	rio_pci_set_bits(rio_pci_controller(mirror), HEADER_COMMAND, COMMAND_NO_INTX);
	return true;
}

/* The id does not tell for a virtual function, whose id is always all ones. */
static bool controller_is_back(struct rio_disk *disk)
{
	const struct rio_pci_function *function = rio_pci_controller(rio_plan_of(disk));

	return is_present(function) && config_read32(function, HEADER_COMMAND) != RIO_NO_ANSWER;
}

enum rio_outcome rio_pci_reset_controller(struct rio_disk *disk)
{
	const struct rio_pci_function *function = rio_pci_controller(rio_plan_of(disk));
	__u16 control;

	if (!function->flr_control)
		return RIO_UNSUPPORTED;
	control = config_read32(function, function->flr_control) & ~DEVICE_CONTROL_FLR;

	/* The answer to a DMA from before the reset could be taken for that of a later one. */
	clear_command_bits(function, COMMAND_BUS_MASTER);
	rio_driver_delay(disk, DRAIN_MS);
	config_write16(function, function->flr_control, control | DEVICE_CONTROL_FLR);
	rio_driver_delay(disk, FLR_MS);
	if (rio_driver_wait(disk, controller_is_back))
		return RIO_TIMED_OUT;

	config_write16(function, function->flr_control, control);
	return rio_pci_restore(rio_plan_of(disk)) ? RIO_DONE : RIO_NO_CONTROLLER;
}
