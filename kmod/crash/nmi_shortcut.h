/* SPDX-License-Identifier: GPL-2.0 */
/* Takes an NMI to one handler directly, past the kernel's loop over all of them. */
#ifndef RIO_CRASH_NMI_SHORTCUT_H
#define RIO_CRASH_NMI_SHORTCUT_H

#include <asm/nmi.h>

/*
 * @dispatcher is the return address of a registered handler. @handler gets an
 * NMI for which @is_ours says so, and must then claim it. On a kernel that does
 * not allow this, all NMIs keep taking the usual way.
 */
void rio_nmi_shortcut_open(unsigned long dispatcher, bool (*is_ours)(void), nmi_handler_t handler);
void rio_nmi_shortcut_close(void);

#endif
