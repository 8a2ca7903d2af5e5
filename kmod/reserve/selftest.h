/* SPDX-License-Identifier: GPL-2.0 */
/* The kernel's half of rioctl selftest. */
#ifndef RIO_RESERVE_SELFTEST_H
#define RIO_RESERVE_SELFTEST_H

int rio_selftest_init(void);
void rio_selftest_exit(void);

#endif
