/* SPDX-License-Identifier: GPL-2.0 */
/* The crashes that the kernel announces, and those that an operator asks for. */
#ifndef RIO_CRASH_TRIGGERS_H
#define RIO_CRASH_TRIGGERS_H

int rio_triggers_init(void);
void rio_triggers_exit(void);

#endif
