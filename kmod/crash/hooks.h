/* SPDX-License-Identifier: GPL-2.0 */
/* Runs safe sync on entry to the functions through which the kernel goes down. */
#ifndef RIO_CRASH_HOOKS_H
#define RIO_CRASH_HOOKS_H

int rio_hooks_init(void);
void rio_hooks_exit(void);

#endif
