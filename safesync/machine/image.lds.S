/* SPDX-License-Identifier: GPL-2.0 */
#include "../layout.h"

ENTRY(enter)

SECTIONS
{
	. = RIO_IMAGE_ADDRESS;
	.image : {
		*(.header)
		*(.text .text.*)
		*(.rodata .rodata.*)
	}
	/DISCARD/ : { *(.comment) *(.note.*) }
}
