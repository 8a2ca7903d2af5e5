// SPDX-License-Identifier: GPL-2.0
/*
 * Damages the kernel and brings it down. The files are in /sys/kernel/debug/wreck:
 *
 *   text	"ADDRESS SIZE PATTERN", in hexadecimal: fill that code with a 16-bit pattern
 *   plans	the address of Rio's list of plans, for the damage that needs it
 *   damage	the name of a damage below
 *   die	the name of a death below
 *
 * Damage is done only at the moment of death, so that it is not itself the cause.
 */
#include <linux/debugfs.h>
#include <linux/irq_work.h>
#include <linux/module.h>
#include <linux/pagemap.h>
#include <linux/panic_notifier.h>
#include <linux/pci.h>
#include <asm/desc.h>
#include <asm/nmi.h>

#include "kmod/crash/lapic.h"
#include "kmod/lib/cpu.h"
#include "safesync/plan.h"

#define MAX_TEXTS	64
#define NOT_RAM		0xfec00000
/* Beyond any CPU's physical addresses, so that a read of it faults. */
#define NO_ADDRESS	BIT_ULL(51)

struct action {
	const char *name;
	void (*run)(void);
};

static struct {
	unsigned long address, size;
	u16 pattern;
} texts[MAX_TEXTS];
static unsigned int text_count;
static u64 plans;
static const struct action *damage;
static atomic_t arrivals;
static int *nowhere;

static pte_t *pte_of(const void *address)
{
	unsigned int level;

	return lookup_address((unsigned long)address, &level);
}

static void make_writable(const void *address)
{
	set_pte(pte_of(address), pte_set_flags(*pte_of(address), _PAGE_RW));
	rio_flush_whole_tlb();
}

static void overwrite_texts(void)
{
	for (unsigned int i = 0; i < text_count; i++) {
		for (unsigned long at = 0; at + 1 < texts[i].size; at += 2) {
			u16 *code = (u16 *)(texts[i].address + at);

			/* The size of a module's last function is only a guess. */
			if (!pte_present(*pte_of(code)))
				break;
			if (!pte_write(*pte_of(code)))
				make_writable(code);
			*code = texts[i].pattern;
		}
	}
}

static bool caches_a_rio_file(unsigned long pfn)
{
	const struct folio *folio = page_folio(pfn_to_page(pfn));
	const struct address_space *mapping = folio->mapping;
	pte_t *pte = pte_of(pfn_to_kaddr(pfn));

	return pte && pte_present(*pte) && !pte_write(*pte) && folio_test_lru((void *)folio) &&
	       mapping && !folio_test_anon((void *)folio) &&
	       !strcmp(mapping->host->i_sb->s_type->name, "rio");
}

/* Half of them are unmapped, and the rest lead to another page. */
static void overwrite_page_tables(void)
{
	unsigned long count = 0;

	for (unsigned long pfn = 0; pfn <= PHYS_PFN(__pa(high_memory - 1)); pfn++) {
		if (pfn_valid(pfn) && caches_a_rio_file(pfn))
			set_pte(pte_of(pfn_to_kaddr(pfn)),
				count++ % 2 ? __pte(0) : mk_pte(ZERO_PAGE(0), PAGE_KERNEL_RO));
	}
	rio_flush_whole_tlb();
	pr_emerg("wreck: overwrote %lu page-table entries\n", count);
}

static struct rio_plan *first_plan(void)
{
	struct rio_plan *plan = **(struct rio_plan ***)plans;

	for (size_t offset = 0; offset < sizeof(*plan); offset += PAGE_SIZE)
		make_writable((void *)plan + offset);
	return plan;
}

/* Each is bad in its own way. */
static const u64 bad_addresses[] = { NOT_RAM, NO_ADDRESS, PAGE_SIZE + 1 };

static struct rio_registry_root *prepare_bad_addresses(void)
{
	struct rio_plan *plan = first_plan();

	plan->ram[plan->ram_count++] = (struct rio_ram_range){ NO_ADDRESS, NO_ADDRESS + PAGE_SIZE };
	return __va(plan->source.registry);
}

/* The second, third and fourth pages of the first file that was written. */
static void spoil_entries(void)
{
	const u64 *directory = __va(prepare_bad_addresses()->directories[0]);
	struct rio_registry_entry *table = __va(directory[0]);

	make_writable(table);
	for (unsigned int i = 0; i < RIO_TABLE_ENTRIES; i++) {
		u64 number = table[i].index - 1;

		if (table[i].address && table[i].owner == RIO_FIRST_OBJECT_ID &&
		    number < ARRAY_SIZE(bad_addresses))
			table[i].address = bad_addresses[number];
	}
}

/* They come before every good one. */
static void add_bad_entries(void)
{
	struct rio_registry_entry *table = (void *)get_zeroed_page(GFP_ATOMIC);
	u64 *directory = (void *)get_zeroed_page(GFP_ATOMIC);
	struct rio_registry_root *root = prepare_bad_addresses();

	for (unsigned int i = 0; i < ARRAY_SIZE(bad_addresses); i++)
		table[i] = (struct rio_registry_entry){ bad_addresses[i], RIO_FIRST_OBJECT_ID };
	directory[0] = __pa(table);

	make_writable(root);
	root->directories[RIO_ROOT_LINKS - 1] = root->directories[0];
	root->directories[0] = __pa(directory);
}

static void make_first_driver_fault(void)
{
	first_plan()->mirrors[0].rings.data = NULL;
}

/* Zeroes the BARs, bus numbers and windows on the way to the first mirror, from below. */
static void overwrite_pci_addresses(void)
{
	const struct rio_mirror_plan *mirror = &first_plan()->mirrors[0];
	u16 address = mirror->pci[mirror->pci_depth - 1].address;
	struct pci_dev *pci = pci_get_domain_bus_and_slot(0, PCI_BUS_NUM(address), address & 0xff);

	for (; pci; pci = pci_upstream_bridge(pci)) {
		for (int at = PCI_BASE_ADDRESS_0; at <= PCI_PREF_LIMIT_UPPER32; at += sizeof(u32))
			pci_write_config_dword(pci, at, 0);
		pr_emerg("wreck: overwrote the addresses of %s\n", pci_name(pci));
	}
}

/* QEMU has neither PEBS nor BTS, so two MSRs that its monitor shows stand in for theirs. */
static void feign_tracing(void)
{
	struct rio_plan *plan = first_plan();

	plan->pebs_msr = MSR_FS_BASE;
	plan->bts_msr = MSR_GS_BASE;
	rio_write_msr(MSR_FS_BASE, PAGE_SIZE);
}

static const struct action damages[] = {
	{ "page_tables", overwrite_page_tables },
	{ "extra_entries", add_bad_entries },
	{ "spoilt_entries", spoil_entries },
	{ "first_driver", make_first_driver_fault },
	{ "pci_addresses", overwrite_pci_addresses },
	{ "tracing", feign_tracing },
	{}
};

static void do_damage(void)
{
	if (damage)
		damage->run();
	overwrite_texts();
}

static void call_panic(void)
{
	panic("wreck");
}

static void oops(void)
{
	WRITE_ONCE(*READ_ONCE(nowhere), 0);
}

static void bug(void)
{
	BUG_ON(!READ_ONCE(nowhere));
}

static noinline void overflow_stack(void)
{
	char frame[256];

	memset(frame, 0, sizeof(frame));
	if (!READ_ONCE(nowhere))
		overflow_stack();
	barrier_data(frame);
}

/* The fault cannot be delivered on this stack. */
static void double_fault(void)
{
	asm volatile("mov %%rsp, %%rax; xor %%esp, %%esp; orb $0, (%%rsp); mov %%rax, %%rsp"
		     : : : "rax", "memory");
}

static void triple_fault(void)
{
	const struct desc_ptr no_table = {};

	native_load_idt(&no_table);
	oops();
}

static void spin(void)
{
	while (!READ_ONCE(nowhere))
		cpu_relax();
}

static void oops_work(struct irq_work *work)
{
	oops();
}

static void oops_in_interrupt(void)
{
	static DEFINE_IRQ_WORK(work, oops_work);

	irq_work_queue(&work);
	local_irq_enable();
	spin();
}

static void (*nmi_deed)(void);
static unsigned int nmi_cpu;

static int on_nmi(unsigned int type, struct pt_regs *regs)
{
	if (smp_processor_id() == nmi_cpu)
		nmi_deed();
	return NMI_DONE;
}

static void in_an_nmi(void (*deed)(void))
{
	nmi_deed = deed;
	nmi_cpu = smp_processor_id();
	register_nmi_handler(NMI_LOCAL, on_nmi, 0, "wreck");
	rio_lapic_send_nmi(nmi_cpu);
	spin();
}

static void oops_in_nmi(void)
{
	in_an_nmi(oops);
}

static void hang_in_nmi(void)
{
	in_an_nmi(spin);
}

static void meet_and_do(void *deed)
{
	atomic_inc(&arrivals);
	while (atomic_read(&arrivals) < num_online_cpus())
		cpu_relax();
	((void (*)(void))deed)();
}

static void on_all_cpus(void (*deed)(void))
{
	local_irq_enable();
	on_each_cpu(meet_and_do, deed, false);
}

static void oops_or_panic(void)
{
	if (smp_processor_id() % 2)
		call_panic();
	oops();
}

static void crash_all_cpus(void)
{
	on_all_cpus(oops_or_panic);
}

static void hang_all_cpus(void)
{
	on_all_cpus(spin);
}

static void halt_for_ever(void)
{
	while (!READ_ONCE(nowhere))
		native_halt();
}

static void halt_all_cpus(void)
{
	on_all_cpus(halt_for_ever);
}

static void stop_scheduling(void)
{
	local_irq_enable();
	spin();
}

static int oops_once(struct notifier_block *notifier, unsigned long event, void *message)
{
	if (atomic_inc_return(&arrivals) == 1)
		oops();
	return NOTIFY_DONE;
}

static void oops_in_panic(void)
{
	static struct notifier_block notifier = { .notifier_call = oops_once, .priority = INT_MAX };

	atomic_notifier_chain_register(&panic_notifier_list, &notifier);
	call_panic();
}

/* Each starts with interrupts and preemption off. */
static const struct action deaths[] = {
	{ "panic", call_panic },
	{ "oops", oops },
	{ "bug", bug },
	{ "stack_overflow", overflow_stack },
	{ "double_fault", double_fault },
	{ "triple_fault", triple_fault },
	{ "oops_in_interrupt", oops_in_interrupt },
	{ "oops_in_nmi", oops_in_nmi },
	{ "oops_in_panic", oops_in_panic },
	{ "crash_all_cpus", crash_all_cpus },
	{ "hang", spin },
	{ "hang_in_nmi", hang_in_nmi },
	{ "hang_all_cpus", hang_all_cpus },
	{ "halt_all_cpus", halt_all_cpus },
	{ "stop_scheduling", stop_scheduling },
	{}
};

static const struct action *find(const struct action *action, const char *name)
{
	while (action->name && !sysfs_streq(action->name, name))
		action++;
	return action->name ? action : NULL;
}

static bool add_text(const char *line)
{
	return text_count < MAX_TEXTS &&
	       sscanf(line, "%lx %lx %hx", &texts[text_count].address, &texts[text_count].size,
		      &texts[text_count].pattern) == 3 && ++text_count;
}

static bool choose_damage(const char *name)
{
	damage = find(damages, name);
	return damage;
}

static bool die_by(const char *name)
{
	const struct action *death = find(deaths, name);

	if (!death)
		return false;
	preempt_disable();
	local_irq_disable();
	do_damage();
	death->run();
	return true;
}

static ssize_t write_line(struct file *file, const char __user *text, size_t size, loff_t *offset)
{
	bool (*obey)(const char *line) = file_inode(file)->i_private;
	char line[64] = "";

	if (size >= sizeof(line) || copy_from_user(line, text, size))
		return -EINVAL;
	return obey(line) ? size : -EINVAL;
}

static const struct file_operations line_operations = { .write = write_line };

/* There is no exit function: the guest is about to crash. */
static int __init wreck_init(void)
{
	struct dentry *directory = debugfs_create_dir("wreck", NULL);

	debugfs_create_file("text", 0200, directory, add_text, &line_operations);
	debugfs_create_file("damage", 0200, directory, choose_damage, &line_operations);
	debugfs_create_file("die", 0200, directory, die_by, &line_operations);
	debugfs_create_x64("plans", 0600, directory, &plans);
	return 0;
}
module_init(wreck_init);

MODULE_DESCRIPTION("Damages the kernel and brings it down, for crash tests");
MODULE_LICENSE("GPL");
