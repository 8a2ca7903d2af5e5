/* SPDX-License-Identifier: GPL-2.0 */
/* The crashes that the kernel announces, and those that an operator asks for. */
#ifndef RIO_CRASH_TRIGGERS_H
#define RIO_CRASH_TRIGGERS_H

/* Tells, after the dump, that the code at @ip stored to the protected @address. */
typedef void (*rio_stray_reporter_t)(unsigned long address, unsigned long ip);

/* Must come before rio_triggers_init(). */
void rio_triggers_set_reporter(rio_stray_reporter_t reporter);
int rio_triggers_init(void);
void rio_triggers_exit(void);

#endif
