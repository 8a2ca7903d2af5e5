/* SPDX-License-Identifier: GPL-2.0 */
/* Checks the kernel, the module and the ways in which a crash is noticed. */
#ifndef RIO_TOOLS_CHECK_MACHINE_H
#define RIO_TOOLS_CHECK_MACHINE_H

void check_machine(void);

#endif
