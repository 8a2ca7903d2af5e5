/* SPDX-License-Identifier: GPL-2.0 */
/* The numbers that C, assembly and the linker script must agree on. */
#ifndef RIO_SAFESYNC_LAYOUT_H
#define RIO_SAFESYNC_LAYOUT_H

/* In safe sync's address space. All else there has the address that the kernel gave it. */
#define RIO_IMAGE_ADDRESS	0x200000
#define RIO_WINDOW_ADDRESS	0x400000

/* The stack is aligned to its size, and struct rio_scratch lies at its bottom. */
#define RIO_STACK_SIZE		0x8000
#define RIO_SCRATCH_RECOVERY	0
#define RIO_SCRATCH_MISSED_NMI	8

#define RIO_PLAN_PAGE_TABLE	0
#define RIO_PLAN_SCRATCH	8
#define RIO_PLAN_GDT_POINTER	16
#define RIO_PLAN_IDT_POINTER	26
#define RIO_PLAN_PEBS_MSR	36
#define RIO_PLAN_BTS_MSR	40

#endif
