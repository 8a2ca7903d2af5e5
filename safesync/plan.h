/* SPDX-License-Identifier: GPL-2.0 */
/*
 * All that passes between the kernel and the image, which is safe sync linked
 * by itself. The kernel draws up a plan at mount and write-protects it. Every
 * pointer in it is good in the kernel's address space and in the plan's own.
 */
#ifndef RIO_SAFESYNC_PLAN_H
#define RIO_SAFESYNC_PLAN_H

#include "dump.h"
#include "layout.h"

#define RIO_MAX_PCI_DEPTH	8
#define RIO_MAX_PCI_WORDS	6
#define RIO_MAX_RAM_RANGES	128
#define RIO_EXCEPTIONS		32
#define RIO_RINGS_SIZE		(16 * RIO_BLOCK_SIZE)
/* In the configuration space of Intel's SATA adapters: a bit that enables each port. */
#define RIO_INTEL_PCS		0x92

enum rio_driver_id {
	RIO_DRIVER_NONE,	/* the mirror is not to be used */
	RIO_DRIVER_VIRTIO,
	RIO_DRIVER_NVME,
	RIO_DRIVER_AHCI,
};

struct rio_pci_word {
	__u32 offset;
	__u32 value;
};

struct rio_pci_function {
	void *config;		/* NULL to go through the I/O ports */
	__u32 id;		/* the first word of its configuration space */
	__u16 address;		/* bus, device and function */
	__u8 flr_control;	/* where Device Control is; 0 without a function-level reset */
	/* The words of its configuration that place the controller, as they were at mount. */
	__u8 word_count;
	struct rio_pci_word words[RIO_MAX_PCI_WORDS];
};

struct rio_mirror_plan {
	enum rio_driver_id driver;
	__u8 member[16];
	__u64 blocks;
	__u64 log_start;

	__u64 first_byte;	/* of the reserve on its disk */
	__u32 sector_size;
	__u32 request_blocks;

	/* The bridges from the root down, then the controller. */
	unsigned int pci_depth;
	struct rio_pci_function pci[RIO_MAX_PCI_DEPTH];
	void *registers;
	__u32 registers_size;
	union {
		struct {
			void *notify;
			__u32 notify_size;
			__u32 notify_stride;
		} virtio;
		struct {
			__u32 namespace;
			__u32 tags;
		} nvme;
		struct {
			__u32 port;
			__u32 ncq_tags;		/* 0 without NCQ */
			__u16 intel_ports;	/* those enabled in RIO_INTEL_PCS at mount */
		} ahci;
	};

	struct rio_buffer rings;	/* RIO_RINGS_SIZE bytes, for the driver to lay out */
	unsigned int buffer_count;
	struct rio_buffer buffers[RIO_MAX_BUFFERS];
};

/*
 * How a run went. All zeros mean that no mirror was tried, so a run that faults
 * on its way in, and writes nothing here, reads as a failure.
 */
struct rio_results {
	__u64 pages;
	__u64 lost;
	__u64 milliseconds;	/* spent on dumping, to all mirrors */
	__u32 tried;		/* bit N: outcomes[N] has been set */
	enum rio_outcome outcomes[RIO_MAX_MIRRORS];	/* read with rio_mirror_outcome() */
};

static inline enum rio_outcome rio_mirror_outcome(const struct rio_results *results,
						  unsigned int mirror)
{
	return results->tried & 1U << mirror ? results->outcomes[mirror] : RIO_NOT_TRIED;
}

/* The only memory that safe sync writes, apart from DMA buffers and the window's entry. */
struct rio_scratch {
	__u64 recovery;		/* the stack pointer to which a fault unwinds */
	__u64 missed_nmi;	/* one arrived that was meant for the kernel */
	struct rio_results results;	/* the kernel keeps these zeroed between runs */
};

struct rio_table_pointer {
	__u16 limit;
	__u64 address;
} __attribute__((__packed__));

struct rio_ram_range {
	__u64 start;
	__u64 end;
};

struct rio_plan {
	__u64 page_table;	/* physical */
	struct rio_scratch *scratch;
	struct rio_table_pointer gdt_pointer;
	struct rio_table_pointer idt_pointer;
	__u32 pebs_msr;		/* the MSRs that turn these on, or 0 on a CPU without */
	__u32 bts_msr;
	__u64 gdt[4];
	__u64 idt[RIO_EXCEPTIONS][2];
	__u64 *window_entry;	/* the page-table entry for RIO_WINDOW_ADDRESS */
	__u64 tsc_khz;

	struct rio_dump_source source;
	struct rio_mirror_plan mirrors[RIO_MAX_MIRRORS];
	unsigned int ram_count;
	struct rio_ram_range ram[RIO_MAX_RAM_RANGES];
};

_Static_assert(offsetof(struct rio_scratch, recovery) == RIO_SCRATCH_RECOVERY, "layout.h");
_Static_assert(offsetof(struct rio_scratch, missed_nmi) == RIO_SCRATCH_MISSED_NMI, "layout.h");
_Static_assert(offsetof(struct rio_plan, page_table) == RIO_PLAN_PAGE_TABLE, "layout.h");
_Static_assert(offsetof(struct rio_plan, scratch) == RIO_PLAN_SCRATCH, "layout.h");
_Static_assert(offsetof(struct rio_plan, gdt_pointer) == RIO_PLAN_GDT_POINTER, "layout.h");
_Static_assert(offsetof(struct rio_plan, idt_pointer) == RIO_PLAN_IDT_POINTER, "layout.h");
_Static_assert(offsetof(struct rio_plan, pebs_msr) == RIO_PLAN_PEBS_MSR, "layout.h");
_Static_assert(offsetof(struct rio_plan, bts_msr) == RIO_PLAN_BTS_MSR, "layout.h");

/* In place of a cause, on a machine that has not crashed. */
#define RIO_REHEARSAL		0x100	/* look at each controller without disturbing it */
#define RIO_EXERCISE		0x101	/* dump, and read the dump back */

/*
 * The image opens with these offsets into itself. @enter is called with
 * interrupts off, as void enter(const struct rio_plan *, __u64 cause, __u64 time),
 * and leaves its results in the plan's scratch.
 */
struct rio_image_header {
	__u32 enter;
	__u32 on_nmi;
	__u32 on_machine_check;
	__u32 on_fault;
};

#endif
