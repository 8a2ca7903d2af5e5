// SPDX-License-Identifier: GPL-2.0
#include <linux/acpi.h>
#include <linux/pci.h>
#include <linux/pci-ecam.h>

#include "safesync/plan.h"
#include "pci_path.h"
#include "refusal.h"

static phys_addr_t rio_pci_find_ecam(struct pci_dev *pci)
{
	const struct acpi_mcfg_allocation *range;
	struct acpi_table_header *table;
	phys_addr_t address = 0;

	if (ACPI_FAILURE(acpi_get_table(ACPI_SIG_MCFG, 0, &table)))
		return 0;
	for (range = (void *)table + sizeof(struct acpi_table_mcfg);
	     (void *)(range + 1) <= (void *)table + table->length; range++) {
		if (range->pci_segment == pci_domain_nr(pci->bus) &&
		    range->start_bus_number <= pci->bus->number &&
		    range->end_bus_number >= pci->bus->number)
			address = range->address +
				  PCIE_ECAM_OFFSET(pci->bus->number, pci->devfn, 0);
	}
	acpi_put_table(table);
	return address;
}

/*
 * Configuration space can be reached through I/O ports, but only in the first
 * PCI segment, or through memory (ECAM). ECAM is used if there are no ports, or
 * if the kernel has reached the device's extended space, which shows that ECAM
 * works.
 */
static bool rio_pci_describe_function(struct rio_pci_function *function, struct pci_dev *pci)
{
	bool has_ports = pci_domain_nr(pci->bus) == 0;
	phys_addr_t ecam = 0;

	if (!has_ports || pci->cfg_size > PCI_CFG_SPACE_SIZE)
		ecam = rio_pci_find_ecam(pci);
	function->address = pci_dev_id(pci);
	pci_read_config_dword(pci, PCI_VENDOR_ID, &function->id);
	if (ecam)
		function->config = (void __force *)ioremap(ecam, PAGE_SIZE);
	return function->config || has_ports;
}

static void rio_pci_save_words(struct rio_pci_function *function, struct pci_dev *pci,
			       unsigned int first, unsigned int last)
{
	for (unsigned int offset = first; offset <= last; offset += sizeof(u32)) {
		struct rio_pci_word *word = &function->words[function->word_count++];

		word->offset = offset;
		pci_read_config_dword(pci, offset, &word->value);
	}
}

static void rio_pci_describe_controller(struct rio_pci_function *function, struct pci_dev *pci)
{
	rio_pci_save_words(function, pci, PCI_BASE_ADDRESS_0, PCI_BASE_ADDRESS_5);
	if ((pci->devcap & PCI_EXP_DEVCAP_FLR) && !(pci->dev_flags & PCI_DEV_FLAGS_NO_FLR_RESET))
		function->flr_control = pci_pcie_cap(pci) + PCI_EXP_DEVCTL;
}

static bool rio_pci_window_leads_to(struct resource *window, struct pci_dev *controller)
{
	for (unsigned int bar = 0; bar < PCI_STD_NUM_BARS; bar++) {
		if (pci_resource_len(controller, bar) &&
		    resource_contains(window, &controller->resource[bar]))
			return true;
	}
	return false;
}

/*
 * A window that holds one of the controller's BARs stays where it is. The kernel
 * may move any other while Rio is mounted, so those must not be put back.
 */
static void rio_pci_describe_bridge(struct rio_pci_function *function, struct pci_dev *pci,
				    struct pci_dev *controller)
{
	rio_pci_save_words(function, pci, PCI_PRIMARY_BUS, PCI_PRIMARY_BUS);
	if (rio_pci_window_leads_to(&pci->resource[PCI_BRIDGE_MEM_WINDOW], controller))
		rio_pci_save_words(function, pci, PCI_MEMORY_BASE, PCI_MEMORY_BASE);
	if (rio_pci_window_leads_to(&pci->resource[PCI_BRIDGE_PREF_MEM_WINDOW], controller))
		rio_pci_save_words(function, pci, PCI_PREF_MEMORY_BASE, PCI_PREF_LIMIT_UPPER32);
}

/* Linux numbers the domains that Intel's VMD makes from 0x10000 on. */
static int rio_pci_refuse_domain(struct pci_dev *pci, struct rio_refusal *refusal)
{
	if (pci_domain_nr(pci->bus) > U16_MAX)
		return rio_refuse(refusal, -EOPNOTSUPP,
				  "is in a PCI domain that safe sync cannot reach; turn Intel VMD off, or use another controller");
	return rio_refuse(refusal, -EOPNOTSUPP,
			  "is in PCI domain %04x, which safe sync cannot reach because ACPI does not list it, as on Hyper-V and Azure; use a controller in domain 0000",
			  pci_domain_nr(pci->bus));
}

int rio_pci_path_map(struct rio_mirror_plan *plan, struct pci_dev *controller,
		     struct rio_refusal *refusal)
{
	unsigned int depth = 0;
	struct pci_dev *pci;

	for (pci = controller; pci; pci = pci_upstream_bridge(pci))
		depth++;
	if (depth > RIO_MAX_PCI_DEPTH)
		return rio_refuse(refusal, -EOPNOTSUPP,
				  "is behind more than %u PCI bridges, too many for safe sync; use another slot",
				  RIO_MAX_PCI_DEPTH - 1);

	plan->pci_depth = depth;
	for (pci = controller; pci; pci = pci_upstream_bridge(pci)) {
		struct rio_pci_function *function = &plan->pci[--depth];

		if (!rio_pci_describe_function(function, pci))
			return rio_pci_refuse_domain(pci, refusal);
		if (pci == controller)
			rio_pci_describe_controller(function, pci);
		else
			rio_pci_describe_bridge(function, pci, controller);
	}
	return 0;
}

void rio_pci_path_unmap(struct rio_mirror_plan *plan)
{
	for (unsigned int i = 0; i < plan->pci_depth; i++) {
		if (plan->pci[i].config)
			iounmap((void __iomem __force *)plan->pci[i].config);
	}
}
