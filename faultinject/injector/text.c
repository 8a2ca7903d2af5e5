// SPDX-License-Identifier: GPL-2.0
#include <linux/mm.h>
#include <linux/stop_machine.h>
#include <linux/vmalloc.h>
#include <asm/sync_core.h>

#include "log.h"
#include "mutate.h"
#include "targets.h"
#include "text.h"

struct batch {
	const struct patch *patches;
	unsigned int count;
	atomic_t arrivals;
	bool written;
};

struct choice {
	const struct site *site;
	u64 rank;
};

/* Kernel code is mapped read-only, so it is patched through a second, writable mapping. */
static u8 *inject_map_writable(u8 *address, unsigned int length)
{
	struct page *pages[] = {
		pfn_to_page(PHYS_PFN(slow_virt_to_phys(address))),
		pfn_to_page(PHYS_PFN(slow_virt_to_phys(address + length - 1))),
	};
	u8 *alias = vmap(pages, ARRAY_SIZE(pages), VM_MAP, PAGE_KERNEL);

	return alias ? alias + offset_in_page(address) : NULL;
}

/*
 * Runs on every CPU under stop_machine(). The last CPU to arrive writes the patches,
 * since only then is it certain that no other is executing them. It must call no
 * function meanwhile, because any function might be half patched.
 */
static int inject_write_patches(void *data)
{
	struct batch *batch = data;

	if (atomic_inc_return(&batch->arrivals) == num_online_cpus()) {
		for (const struct patch *patch = batch->patches;
		     patch < batch->patches + batch->count; patch++)
			for (unsigned int i = 0; i < patch->length; i++)
				WRITE_ONCE(patch->alias[i], patch->bytes[i]);
		/* Pairs with the load below. */
		smp_store_release(&batch->written, true);
	}
	/* No CPU goes on before it can see all of the new text. */
	while (!smp_load_acquire(&batch->written))
		cpu_relax();
	sync_core();
	return 0;
}

int inject_apply_patches(struct patch *patches, unsigned int count)
{
	struct batch batch = { .patches = patches, .count = count };
	unsigned int mapped;
	int error;

	for (mapped = 0; mapped < count; mapped++) {
		struct patch *patch = &patches[mapped];

		patch->alias = inject_map_writable(patch->address, patch->length);
		if (!patch->alias)
			break;
	}
	if (mapped < count)
		error = -ENOMEM;
	else
		error = stop_machine(inject_write_patches, &batch, cpu_online_mask);
	while (mapped--)
		vunmap(PTR_ALIGN_DOWN(patches[mapped].alias, PAGE_SIZE));
	return error;
}

/*
 * Gives each suitable site a random rank, and keeps those with the lowest. A rank
 * depends only on the seed and the site's address, not on the other sites. So two
 * designs that run mostly the same code get mostly the same faults from one seed.
 */
static unsigned int inject_choose_sites(struct choice *chosen, enum fault fault, u64 seed)
{
	u64 key = draw(&seed);
	unsigned int count = 0;

	for (const struct site *site = sites; site < sites + nr_sites; site++) {
		u64 state = key ^ (unsigned long)site->address;
		struct choice choice = { site, draw(&state) };

		if (!site_suits(site, fault) ||
		    (count == FAULTS_PER_RUN && choice.rank > chosen[count - 1].rank))
			continue;
		if (count < FAULTS_PER_RUN)
			count++;
		chosen[count - 1] = choice;
		for (unsigned int i = count - 1; i && chosen[i].rank < chosen[i - 1].rank; i--)
			swap(chosen[i], chosen[i - 1]);
	}
	return count;
}

int inject_instruction_faults(enum fault fault, u64 seed)
{
	struct choice chosen[FAULTS_PER_RUN];
	struct patch patches[FAULTS_PER_RUN];
	unsigned int count = inject_choose_sites(chosen, fault, seed);

	for (unsigned int i = 0; i < count; i++) {
		const struct site *site = chosen[i].site;
		struct instruction insn;

		if (!inject_decode(&insn, site->address, site->length) ||
		    insn.length != site->length ||
		    !inject_mutate(&insn, fault, draw(&chosen[i].rank))) {
			pr_err("rio_inject: %pS has changed; write the targets again\n",
			       site->address);
			return -ESTALE;
		}
		patches[i] = (struct patch){ .address = site->address, .length = site->length };
		memcpy(patches[i].bytes, insn.bytes, sizeof(insn.bytes));
	}
	/* Log first, because the kernel may crash as soon as the patches are in. */
	for (const struct patch *patch = patches; patch < patches + count; patch++)
		inject_log_fault(fault, patch->address, "bytes %*phN -> %*phN", patch->length,
				 patch->address, patch->length, patch->bytes);
	return inject_apply_patches(patches, count);
}
