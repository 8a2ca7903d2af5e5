// SPDX-License-Identifier: GPL-2.0
/*
 * A kernel that ticks by the local APIC has no use for IRQ 0. We borrow the
 * timer behind it, the HPET's first or else the PIT, and have the I/O APIC
 * deliver it to CPU 0 as an NMI. The handler sets the timer again at each tick.
 *
 * An NMI does not say who sent it, so we take one for ours only if the timer
 * has run out. Any other is left to the handler for an operator's NMI.
 */
#include <linux/acpi.h>
#include <linux/cpuidle.h>
#include <linux/delay.h>
#include <linux/i8253.h>
#include <linux/io-64-nonatomic-lo-hi.h>
#include <linux/stop_machine.h>
#include <linux/timex.h>
#include <asm/hpet.h>
#include <asm/nmi.h>

#include "heartbeat.h"
#include "lapic.h"
#include "nmi_shortcut.h"
#include "stop.h"
#include "timer_nmi.h"

#define IOAPIC_SELECT		0x00
#define IOAPIC_WINDOW		0x10
#define IOAPIC_SIZE		0x20
#define IOAPIC_ROUTE(pin)	(0x10 + 2 * (pin))
#define IOAPIC_MAX_DESTINATION	0xfe

#define PIT_ONE_SHOT		0x30
#define PIT_READ_STATUS		0xe2
#define PIT_OUTPUT		0x80
#define PIT_TICK_MS		50

#define HPET_TICK_MS		1000
#define FSEC_PER_MSEC		(FSEC_PER_SEC / MSEC_PER_SEC)

/* A source counts only once it has been seen to work. */
#define TRIAL_TICKS		3
#define TRIAL_TICK_MS		5
#define TRIAL_POLLS		200

struct timer {
	const char *name;
	unsigned int tick_ms;
	void (*set)(unsigned int milliseconds);
	bool (*has_expired)(void);
};

static const struct timer *timer;
static unsigned int ticks;
static bool stopping;
static unsigned long dispatcher;	/* an address in the function that calls our handler */

static void __iomem *ioapic;
static unsigned int pin;
static u64 kernel_route;

static void __iomem *hpet;
static u32 kernel_hpet_config;
static u64 hpet_per_ms, hpet_deadline;

static void rio_pit_set(unsigned int milliseconds)
{
	u16 count = PIT_TICK_RATE * milliseconds / MSEC_PER_SEC;

	outb(PIT_ONE_SHOT, PIT_MODE);
	outb(count, PIT_CH0);
	outb(count >> 8, PIT_CH0);
}

static bool rio_pit_has_expired(void)
{
	outb(PIT_READ_STATUS, PIT_MODE);
	return inb(PIT_CH0) & PIT_OUTPUT;
}

static u64 rio_hpet_now(void)
{
	u32 high, low;

	do {
		high = readl(hpet + HPET_COUNTER + 4);
		low = readl(hpet + HPET_COUNTER);
	} while (high != readl(hpet + HPET_COUNTER + 4));
	return (u64)high << 32 | low;
}

/* In 64 bits, because with 32 the counter's wrapping raises an interrupt too. */
static void rio_hpet_set(unsigned int milliseconds)
{
	u32 config = kernel_hpet_config &
		     ~(HPET_TN_ENABLE | HPET_TN_PERIODIC | HPET_TN_LEVEL | HPET_TN_32BIT);

	writel(config, hpet + HPET_T0_CFG);
	hpet_deadline = rio_hpet_now() + milliseconds * hpet_per_ms;
	lo_hi_writeq(hpet_deadline, hpet + HPET_T0_CMP);
	writel(config | HPET_TN_ENABLE, hpet + HPET_T0_CFG);
}

/* With a millisecond to spare, for an emulated timer that rounds its time down. */
static bool rio_hpet_has_expired(void)
{
	return rio_hpet_now() + hpet_per_ms >= hpet_deadline;
}

static const struct timer pit_timer = { "pit", PIT_TICK_MS, rio_pit_set, rio_pit_has_expired };
static const struct timer hpet_timer = { "hpet", HPET_TICK_MS, rio_hpet_set, rio_hpet_has_expired };

static int rio_timer_nmi_handler(unsigned int type, struct pt_regs *regs)
{
	bool on_trial = ticks < TRIAL_TICKS;
	unsigned int cpu;

	if (smp_processor_id() != 0 || (ticks && !timer->has_expired()))
		return NMI_DONE;
	if (READ_ONCE(stopping) || rio_is_crashing())
		return NMI_HANDLED;

	if (on_trial) {
		dispatcher = _RET_IP_;
		WRITE_ONCE(ticks, ticks + 1);
		timer->set(TRIAL_TICK_MS);
		return NMI_HANDLED;
	}
	timer->set(timer->tick_ms);
	for_each_online_cpu(cpu)
		rio_heartbeat_nmi(cpu, timer->tick_ms);
	return NMI_HANDLED;
}

static bool rio_timer_nmi_is_due(void)
{
	return smp_processor_id() == 0 && !rio_is_crashing() && timer->has_expired();
}

static u32 rio_ioapic_exchange(unsigned int index, u32 value)
{
	u32 old;

	writel(index, ioapic + IOAPIC_SELECT);
	old = readl(ioapic + IOAPIC_WINDOW);
	writel(value, ioapic + IOAPIC_WINDOW);
	return old;
}

/* The kernel's lock for the I/O APIC is private, so this runs under stop_machine(). */
static u64 rio_ioapic_exchange_route(u64 route)
{
	u32 low = rio_ioapic_exchange(IOAPIC_ROUTE(pin), APIC_LVT_MASKED);
	u32 high = rio_ioapic_exchange(IOAPIC_ROUTE(pin) + 1, upper_32_bits(route));

	rio_ioapic_exchange(IOAPIC_ROUTE(pin), lower_32_bits(route));
	return (u64)high << 32 | low;
}

static int rio_borrow_irq0(void *unused)
{
	u64 nmi_to_cpu0 = (u64)per_cpu(x86_cpu_to_apicid, 0) << 56 | APIC_DM_NMI;

	kernel_route = rio_ioapic_exchange_route(nmi_to_cpu0);
	/* This NMI makes the handler start the timer. Nothing else sets it, so there is no race. */
	rio_lapic_send_nmi(0);
	return 0;
}

static int rio_return_irq0(void *unused)
{
	if (hpet)
		writel(kernel_hpet_config, hpet + HPET_T0_CFG);
	rio_ioapic_exchange_route(kernel_route);
	return 0;
}

static void rio_note_madt_entry(const struct acpi_subtable_header *entry, phys_addr_t *address)
{
	const struct acpi_madt_interrupt_override *override = (const void *)entry;
	const struct acpi_madt_io_apic *chip = (const void *)entry;

	if (entry->type == ACPI_MADT_TYPE_IO_APIC && chip->global_irq_base == 0)
		*address = chip->address;
	if (entry->type == ACPI_MADT_TYPE_INTERRUPT_OVERRIDE && override->source_irq == 0)
		pin = override->global_irq;
}

static bool rio_map_ioapic(void)
{
	const struct acpi_subtable_header *entry;
	struct acpi_table_header *table;
	phys_addr_t address = 0;

	if (ACPI_FAILURE(acpi_get_table(ACPI_SIG_MADT, 0, &table)))
		return false;
	pin = 0;
	for (entry = (void *)table + sizeof(struct acpi_table_madt);
	     (void *)(entry + 1) <= (void *)table + table->length && entry->length;
	     entry = (void *)entry + entry->length)
		rio_note_madt_entry(entry, &address);
	acpi_put_table(table);

	ioapic = address && pin < NR_IRQS_LEGACY ? ioremap(address, IOAPIC_SIZE) : NULL;
	return ioapic;
}

static bool rio_map_hpet(void)
{
	struct acpi_table_header *table;

	if (ACPI_FAILURE(acpi_get_table(ACPI_SIG_HPET, 0, &table)))
		return false;
	hpet = ioremap(((struct acpi_table_hpet *)table)->address.address, HPET_MMAP_SIZE);
	acpi_put_table(table);
	if (!hpet)
		return false;

	kernel_hpet_config = readl(hpet + HPET_T0_CFG);
	hpet_per_ms = FSEC_PER_MSEC / readl(hpet + HPET_PERIOD);
	return kernel_hpet_config & HPET_TN_64BIT_CAP;
}

static void rio_timer_nmi_unmap(void)
{
	if (hpet)
		iounmap(hpet);
	if (ioapic)
		iounmap(ioapic);
	hpet = NULL;
	ioapic = NULL;
}

/*
 * The kernel still uses IRQ 0 if a CPU has no timer of its own, or has one that
 * stops in deep sleep and so must be woken by another.
 */
static bool rio_kernel_needs_irq0(void)
{
	if (!boot_cpu_has(X86_FEATURE_APIC) || (rio_lapic_read(APIC_LVTT) & APIC_LVT_MASKED))
		return true;
	return !boot_cpu_has(X86_FEATURE_ARAT) &&
	       (!boot_cpu_has(X86_FEATURE_HYPERVISOR) || cpuidle_get_driver());
}

const char *rio_timer_nmi_start(void)
{
	if (rio_kernel_needs_irq0() || per_cpu(x86_cpu_to_apicid, 0) > IOAPIC_MAX_DESTINATION)
		return NULL;

	/* An HPET in use has taken IRQ 0 away from the PIT. */
	timer = is_hpet_enabled() ? &hpet_timer : &pit_timer;
	ticks = 0;
	stopping = false;
	if (!rio_map_ioapic() || (timer == &hpet_timer && !rio_map_hpet()) ||
	    register_nmi_handler(NMI_LOCAL, rio_timer_nmi_handler, 0, "rio_watchdog")) {
		rio_timer_nmi_unmap();
		return NULL;
	}

	stop_machine(rio_borrow_irq0, NULL, cpumask_of(0));
	for (unsigned int i = 0; i < TRIAL_POLLS; i++) {
		if (READ_ONCE(ticks) == TRIAL_TICKS) {
			rio_nmi_shortcut_open(dispatcher, rio_timer_nmi_is_due,
					      rio_timer_nmi_handler);
			return timer->name;
		}
		msleep(TRIAL_TICK_MS);
	}
	rio_timer_nmi_stop();
	return NULL;
}

void rio_timer_nmi_stop(void)
{
	rio_nmi_shortcut_close();
	WRITE_ONCE(stopping, true);
	stop_machine(rio_return_irq0, NULL, cpumask_of(0));
	/* Lets a tick that is on its way find the handler. */
	msleep(PIT_TICK_MS);
	unregister_nmi_handler(NMI_LOCAL, "rio_watchdog");
	rio_timer_nmi_unmap();
}
