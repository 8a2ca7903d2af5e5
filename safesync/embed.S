/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The image goes into rio.ko as constant data, on pages of its own. As code it
 * would be rewritten by objtool and the module loader to call the kernel's thunks.
 */
	.section .rodata.rio_image, "a"
	.balign	4096
	.globl	rio_image, rio_image_end
rio_image:
	.incbin	RIO_IMAGE_FILE
	.balign	4096
rio_image_end:
