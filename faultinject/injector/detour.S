/* SPDX-License-Identifier: GPL-2.0 */
#include <linux/linkage.h>
#include <linux/objtool.h>
#include <asm/nospec-branch.h>

#include "detour.h"

	.text
/*
 * Preserves every register but RAX. Callers of the routine that copies user memory
 * rely on it to preserve registers that a C function is free to overwrite.
 */
SYM_FUNC_START_LOCAL(inject_take_detour)
	push	%rbp
	mov	%rsp, %rbp
	.irp register, r11, r10, r9, r8, rcx, rdx, rsi, rdi
	push	%\register
	.endr
	mov	%eax, %edi
	mov	%rsp, %rsi
	call	inject_handle_detour
	.irp register, rdi, rsi, rdx, rcx, r8, r9, r10, r11
	pop	%\register
	.endr
	pop	%rbp
	JMP_NOSPEC rax
SYM_FUNC_END(inject_take_detour)

.macro DETOUR name
	.text
SYM_FUNC_START_LOCAL(\name)
	/* Only direct calls lead here, though the address is in a table. */
	ANNOTATE_NOENDBR
	mov	$.Lnumber, %eax
	jmp	inject_take_detour
SYM_FUNC_END(\name)
	.section .rodata
	.quad	\name
	.set	.Lnumber, .Lnumber + 1
.endm

.macro NEXT_DETOUR
	DETOUR	inject_detour\@
.endm

	.section .rodata
	.balign	8
SYM_DATA_START(detours)
	.set	.Lnumber, 0
	.rept	NR_DETOURS
	NEXT_DETOUR
	.endr
SYM_DATA_END(detours)
