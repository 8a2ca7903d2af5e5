// SPDX-License-Identifier: GPL-2.0
#include <linux/cc_platform.h>
#include <linux/ioport.h>
#include <linux/memory.h>
#include <linux/mm.h>
#include <linux/slab.h>
#include <linux/stop_machine.h>
#include <asm/desc.h>
#include <asm/msr.h>
#include <asm/trapnr.h>
#include <asm/tsc.h>

#include "kmod/mem/protect.h"
#include "safesync/plan.h"
#include "heartbeat.h"
#include "image.h"
#include "lapic.h"
#include "space.h"
#include "standby.h"

/* Ring 0 segments that cover all memory. Accessed is set already, as the table is read-only. */
#define CODE_DESCRIPTOR	GDT_ENTRY(0xa09b, 0, 0xfffff)
#define DATA_DESCRIPTOR	GDT_ENTRY(0xc093, 0, 0xfffff)

struct rio_standby {
	struct rio_plan *plan;
	struct rio_space space;
	struct mutex lock;		/* for changes to the protected plan */
	struct notifier_block memory_notifier;
};

#define PLAN_ORDER	get_order(sizeof(struct rio_plan))
#define STACK_ORDER	get_order(RIO_STACK_SIZE)

const char *rio_standby_obstacle(void)
{
	if (cpu_feature_enabled(X86_FEATURE_XENPV))
		return "a paravirtualized Xen guest cannot switch page tables; use an HVM guest";
	if (cc_platform_has(CC_ATTR_MEM_ENCRYPT))
		return "memory is encrypted (SME, SEV or TDX); turn that off";
	if (!boot_cpu_has(X86_FEATURE_APIC))
		return "there is no local APIC; boot without nolapic";
	if (!tsc_khz)
		return "the rate of the TSC is unknown; boot with tsc_early_khz=";
	return NULL;
}

/* Changes the protected plan word by word, so that a crash finds each field either old or new. */
static void rio_plan_store(struct rio_standby *standby, void *field, const void *value, size_t size)
{
	lockdep_assert_held(&standby->lock);

	rio_window_open();
	while (size) {
		size_t step = size % sizeof(u64) ? sizeof(u32) : sizeof(u64);

		if (step == sizeof(u64))
			WRITE_ONCE(*(u64 *)rio_writable(field), *(const u64 *)value);
		else
			WRITE_ONCE(*(u32 *)rio_writable(field), *(const u32 *)value);
		field += step;
		value += step;
		size -= step;
	}
	rio_window_close();
}

/*
 * Safe sync reads only pages that lie in these ranges. When the table is full,
 * the last range grows to cover the new memory and the gap before it: a damaged
 * address might then lead into the gap, but no good page is skipped.
 */
static void rio_plan_add_ram(struct rio_standby *standby, u64 start, u64 end)
{
	struct rio_plan *plan = standby->plan;
	struct rio_ram_range range = { start, end };
	unsigned int count;

	mutex_lock(&standby->lock);
	count = plan->ram_count;
	if (count == RIO_MAX_RAM_RANGES || (count && plan->ram[count - 1].end == start)) {
		range.start = min(start, plan->ram[count - 1].start);
		range.end = max(end, plan->ram[count - 1].end);
	} else {
		count++;
	}
	rio_plan_store(standby, &plan->ram[count - 1], &range, sizeof(range));
	rio_plan_store(standby, &plan->ram_count, &count, sizeof(count));
	mutex_unlock(&standby->lock);
}

static int rio_standby_ram_found(struct resource *ram, void *standby)
{
	rio_plan_add_ram(standby, ram->start, ram->end + 1);
	return 0;
}

static int rio_standby_memory_event(struct notifier_block *notifier, unsigned long event,
				    void *data)
{
	const struct memory_notify *memory = data;

	if (event == MEM_GOING_ONLINE)
		rio_plan_add_ram(container_of(notifier, struct rio_standby, memory_notifier),
				 PFN_PHYS(memory->start_pfn),
				 PFN_PHYS(memory->start_pfn + memory->nr_pages));
	return NOTIFY_OK;
}

/* A hypervisor may announce a feature and yet refuse its MSR, and a fault would cost the dump. */
static u32 rio_msr_if_readable(bool has_feature, u32 msr)
{
	u32 low, high;

	return has_feature && !rdmsr_safe(msr, &low, &high) ? msr : 0;
}

/* The selectors are the kernel's, so no segment register needs to be reloaded. */
static void rio_plan_describe_cpu(struct rio_plan *plan)
{
	gate_desc *idt = (gate_desc *)plan->idt;

	plan->gdt[GDT_ENTRY_KERNEL_CS] = CODE_DESCRIPTOR;
	plan->gdt[GDT_ENTRY_KERNEL_DS] = DATA_DESCRIPTOR;
	for (unsigned int vector = 0; vector < RIO_EXCEPTIONS; vector++) {
		unsigned long handler = RIO_IMAGE_ENTRY(on_fault);

		if (vector == X86_TRAP_NMI)
			handler = RIO_IMAGE_ENTRY(on_nmi);
		else if (vector == X86_TRAP_MC)
			handler = RIO_IMAGE_ENTRY(on_machine_check);
		pack_gate(&idt[vector], GATE_INTERRUPT, handler, 0, 0, __KERNEL_CS);
	}
	plan->gdt_pointer = (struct rio_table_pointer){ sizeof(plan->gdt) - 1, (u64)plan->gdt };
	plan->idt_pointer = (struct rio_table_pointer){ sizeof(plan->idt) - 1, (u64)plan->idt };
	plan->pebs_msr = rio_msr_if_readable(boot_cpu_has(X86_FEATURE_PEBS), MSR_IA32_PEBS_ENABLE);
	plan->bts_msr = rio_msr_if_readable(boot_cpu_has(X86_FEATURE_BTS), MSR_IA32_DEBUGCTLMSR);
	plan->tsc_khz = tsc_khz;
}

static void rio_plan_map_mirror(struct rio_space *space, const struct rio_mirror_plan *mirror)
{
	for (unsigned int i = 0; i < mirror->pci_depth; i++) {
		if (mirror->pci[i].config)
			rio_space_map(space, mirror->pci[i].config, PAGE_SIZE, RIO_MAP_REGISTERS);
	}
	rio_space_map(space, mirror->registers, mirror->registers_size, RIO_MAP_REGISTERS);
	if (mirror->driver == RIO_DRIVER_VIRTIO)
		rio_space_map(space, mirror->virtio.notify, mirror->virtio.notify_size,
			      RIO_MAP_REGISTERS);

	rio_space_map(space, mirror->rings.data, RIO_RINGS_SIZE, RIO_MAP_DATA);
	for (unsigned int i = 0; i < mirror->buffer_count; i++)
		rio_space_map(space, mirror->buffers[i].data, RIO_BUFFER_BLOCKS * RIO_BLOCK_SIZE,
			      RIO_MAP_DATA);
}

static int rio_plan_build_space(struct rio_space *space, struct rio_plan *plan)
{
	size_t image_size = (unsigned long)rio_image_end - (unsigned long)rio_image;

	rio_space_map(space, rio_image, image_size, RIO_MAP_CODE);
	rio_space_map_at(space, RIO_IMAGE_ADDRESS, rio_image, image_size, RIO_MAP_CODE);
	rio_space_map(space, plan, sizeof(*plan), RIO_MAP_CONSTANT);
	rio_space_map(space, plan->scratch, RIO_STACK_SIZE, RIO_MAP_DATA);
	for (unsigned int i = 0; i < RIO_MAX_MIRRORS; i++) {
		if (plan->mirrors[i].driver != RIO_DRIVER_NONE)
			rio_plan_map_mirror(space, &plan->mirrors[i]);
	}

	plan->window_entry = rio_space_entry(space, RIO_WINDOW_ADDRESS);
	if (space->error)
		return space->error;
	rio_space_map(space, plan->window_entry, sizeof(u64), RIO_MAP_DATA);
	plan->page_table = __pa(space->root);
	return rio_space_protect(space);
}

static int rio_plan_protect(struct rio_plan *plan)
{
	struct rio_shootdown shootdown = {};
	int error = 0;

	for (unsigned int i = 0; i < 1 << PLAN_ORDER && !error; i++)
		error = rio_protect(virt_to_page(plan) + i, &shootdown);
	rio_shootdown_finish(&shootdown);
	return error;
}

static void rio_plan_free(struct rio_plan *plan)
{
	for (unsigned int i = 0; i < 1 << PLAN_ORDER; i++)
		rio_unprotect(virt_to_page(plan) + i);
	free_pages((unsigned long)plan->scratch, STACK_ORDER);
	free_pages((unsigned long)plan, PLAN_ORDER);
}

static int rio_plan_create(struct rio_standby *standby,
			   const struct rio_mirror_plan *const *mirrors, unsigned int count)
{
	struct rio_plan *plan = (void *)__get_free_pages(GFP_KERNEL | __GFP_ZERO, PLAN_ORDER);
	int error;

	standby->plan = plan;
	if (!plan)
		return -ENOMEM;
	plan->scratch = (void *)__get_free_pages(GFP_KERNEL | __GFP_ZERO, STACK_ORDER);
	if (!plan->scratch)
		return -ENOMEM;

	rio_plan_describe_cpu(plan);
	for (unsigned int i = 0; i < count; i++)
		plan->mirrors[i] = *mirrors[i];
	/* Any page will do for a rehearsal to read. */
	plan->source.registry = __pa(plan);
	error = rio_plan_build_space(&standby->space, plan);
	if (error)
		return error;
	return rio_plan_protect(plan);
}

struct rio_standby *rio_standby_create(const struct rio_mirror_plan *const *mirrors,
				       unsigned int count)
{
	struct rio_standby *standby = kzalloc(sizeof(*standby), GFP_KERNEL);
	int error;

	if (!standby)
		return ERR_PTR(-ENOMEM);
	mutex_init(&standby->lock);
	rio_space_init(&standby->space);
	error = rio_plan_create(standby, mirrors, count);
	if (error) {
		rio_standby_destroy(standby);
		return ERR_PTR(error);
	}

	standby->memory_notifier.notifier_call = rio_standby_memory_event;
	register_memory_notifier(&standby->memory_notifier);
	walk_iomem_res_desc(IORES_DESC_NONE, IORESOURCE_SYSTEM_RAM | IORESOURCE_BUSY, 0, U64_MAX,
			    standby, rio_standby_ram_found);
	return standby;
}

void rio_standby_destroy(struct rio_standby *standby)
{
	if (standby->memory_notifier.notifier_call)
		unregister_memory_notifier(&standby->memory_notifier);
	rio_space_destroy(&standby->space);
	if (standby->plan)
		rio_plan_free(standby->plan);
	kfree(standby);
}

const struct rio_plan *rio_standby_plan(const struct rio_standby *standby)
{
	return standby->plan;
}

void rio_standby_set_source(struct rio_standby *standby, const struct rio_dump_source *source)
{
	mutex_lock(&standby->lock);
	rio_plan_store(standby, &standby->plan->source, source, sizeof(*source));
	mutex_unlock(&standby->lock);
}

void rio_standby_drop_mirror(struct rio_standby *standby, unsigned int index)
{
	const enum rio_driver_id none = RIO_DRIVER_NONE;

	mutex_lock(&standby->lock);
	rio_plan_store(standby, &standby->plan->mirrors[index].driver, &none, sizeof(none));
	mutex_unlock(&standby->lock);
}

struct live_run {
	const struct rio_plan *plan;
	u64 task;
};

static int rio_standby_run_stopped(void *data)
{
	const struct live_run *run = data;

	rio_image_run(run->plan, run->task, 0);
	if (run->plan->scratch->missed_nmi)
		rio_lapic_send_nmi(smp_processor_id());
	return 0;
}

/*
 * Safe sync uses the PCI configuration ports without the kernel's lock for
 * them, which modules cannot take. So every other CPU is stopped meanwhile.
 */
struct rio_results rio_standby_run(struct rio_standby *standby, u64 task)
{
	struct live_run run = { standby->plan, task };
	struct rio_results results = {};

	rio_heartbeat_pause();
	stop_machine(rio_standby_run_stopped, &run, NULL);
	rio_heartbeat_resume();
	/* This leaves zeros, or a later run that never started would seem to have worked. */
	swap(results, standby->plan->scratch->results);
	return results;
}
