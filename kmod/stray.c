// SPDX-License-Identifier: GPL-2.0
#define pr_fmt(fmt) "rio: " fmt

#include <linux/mm.h>
#include <linux/pagemap.h>

#include "kmod/core/inode.h"
#include "kmod/vfs/cache.h"
#include "safesync/contents.h"
#include "stray.h"

/* Runs in an oops with the other CPUs stopped, so it takes no lock and needs none. */
void rio_report_stray_store(unsigned long address, unsigned long ip)
{
	struct folio *folio = virt_to_folio((void *)address);
	struct address_space *mapping = folio->mapping;
	const struct rio_object_slot *slot = NULL;

	if (mapping && mapping->a_ops == &rio_address_space_operations)
		slot = RIO_I(mapping->host)->object.slot;
	if (slot)
		pr_emerg("stopped a stray store by %pS into byte %lld of %.*s (inode %llu)\n",
			 (void *)ip, folio_pos(folio) + offset_in_page(address), RIO_LABEL_SIZE,
			 slot->label[0] ? slot->label : "an unnamed file",
			 (u64)mapping->host->i_ino);
	else
		pr_emerg("stopped a stray store by %pS into Rio's own tables\n", (void *)ip);
}
