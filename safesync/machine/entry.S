/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The way into safe sync's own address space and back. This code runs where the
 * kernel has mapped the image, an address that is good on both sides. The C code
 * runs at RIO_IMAGE_ADDRESS, for which it was linked.
 */
#include "../layout.h"

#define CR4_PGE		(1 << 7)
#define CR4_CET		(1 << 23)
#define CR4_LASS	(1 << 27)
#define CR4_FRED_BIT	32
#define MSR_MCG_STATUS	0x17a

.macro find_scratch reg
	mov	%rsp, \reg
	and	$-RIO_STACK_SIZE, \reg
.endm

/*
 * Zeroes the MSR whose number is in @msr, and pushes its value and its number.
 * One that is zero already is never written, and 0 is pushed as its number.
 */
.macro pause_msr msr
	mov	\msr, %ecx
	jrcxz	1f
	rdmsr
	mov	%eax, %r9d
	or	%edx, %r9d
	cmovz	%r9d, %ecx
1:	push	%rax
	push	%rdx
	push	%rcx
	jrcxz	2f
	xor	%eax, %eax
	xor	%edx, %edx
	wrmsr
2:
.endm

.macro resume_msr
	pop	%rcx
	pop	%rdx
	pop	%rax
	jrcxz	1f
	wrmsr
1:
.endm

	.section .header, "a"
header:
	.long	enter - header
	.long	on_nmi - header
	.long	on_machine_check - header
	.long	on_fault - header

	.text
	.globl	enter
enter:
	endbr64
	push	%rbx
	push	%rbp
	push	%r12
	push	%r13
	sub	$32, %rsp
	sgdt	(%rsp)
	sidt	16(%rsp)
	mov	%cr2, %rax
	push	%rax
	mov	%dr7, %rax
	push	%rax
	mov	%cr3, %rbp
	mov	%cr4, %r12
	mov	%rsp, %rbx

	xor	%eax, %eax
	mov	%rax, %dr7
	/*
	 * Clearing PGE flushes the kernel's global TLB entries, which loading
	 * CR3 would leave. LASS forbids ring 0 the low addresses where the C
	 * code runs.
	 */
	mov	%r12, %r13
	and	$~(CR4_PGE | CR4_CET | CR4_LASS), %r13
	mov	%r13, %cr4

	/*
	 * An NMI may arrive between any two of these instructions. The new
	 * stack and tables are mapped in both address spaces, so with CR3
	 * loaded last it always finds a handler and a stack.
	 */
	mov	RIO_PLAN_SCRATCH(%rdi), %rax
	movq	$0, RIO_SCRATCH_MISSED_NMI(%rax)
	lea	RIO_STACK_SIZE - 16(%rax), %rsp
	lidt	RIO_PLAN_IDT_POINTER(%rdi)
	lgdt	RIO_PLAN_GDT_POINTER(%rdi)

	/*
	 * FRED delivers events to the kernel whatever the IDT says. A kernel
	 * that uses it has no IDT, so it is off only while ours is loaded.
	 */
	mov	%r13, %rax
	btr	$CR4_FRED_BIT, %rax
	mov	%rax, %cr4

	/*
	 * PEBS and BTS store their records at virtual addresses that the new
	 * tables lack. They are paused only now that perf's NMI handler can no
	 * longer turn them on again.
	 */
	mov	%rdx, %r8
	pause_msr RIO_PLAN_PEBS_MSR(%rdi)
	pause_msr RIO_PLAN_BTS_MSR(%rdi)
	mov	%r8, %rdx

	mov	RIO_PLAN_PAGE_TABLE(%rdi), %rax
	mov	%rax, %cr3

	cld
	mov	$rio_image_main, %ecx
	call	rio_try

	mov	%rbp, %cr3
	resume_msr
	resume_msr
	mov	%r13, %cr4
	lgdt	16(%rbx)
	lidt	32(%rbx)
	mov	%rbx, %rsp
	mov	%r12, %cr4
	pop	%rax
	mov	%rax, %dr7
	pop	%rax
	mov	%rax, %cr2
	add	$32, %rsp
	pop	%r13
	pop	%r12
	pop	%rbp
	pop	%rbx
	ret

/* Calls the function in %rcx with the three arguments before it. False if it faulted. */
	.globl	rio_try
rio_try:
	push	%rbx
	push	%rbp
	push	%r12
	push	%r13
	push	%r14
	push	%r15
	find_scratch %rax
	push	RIO_SCRATCH_RECOVERY(%rax)
	mov	%rsp, RIO_SCRATCH_RECOVERY(%rax)
	call	*%rcx
	mov	$1, %eax
unwind:
	find_scratch %rcx
	mov	RIO_SCRATCH_RECOVERY(%rcx), %rsp
	pop	RIO_SCRATCH_RECOVERY(%rcx)
	pop	%r15
	pop	%r14
	pop	%r13
	pop	%r12
	pop	%rbp
	pop	%rbx
	ret

/* A second machine check shuts the CPU down unless the first has been acknowledged. */
on_machine_check:
	mov	$MSR_MCG_STATUS, %ecx
	xor	%eax, %eax
	xor	%edx, %edx
	wrmsr
on_fault:
	xor	%eax, %eax
	jmp	unwind

on_nmi:
	push	%rax
	find_scratch %rax
	movq	$1, RIO_SCRATCH_MISSED_NMI(%rax)
	pop	%rax
	iretq

	.section .note.GNU-stack, "", @progbits
