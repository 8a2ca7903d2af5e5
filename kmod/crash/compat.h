/* SPDX-License-Identifier: GPL-2.0 */
/* Makes 6.1 look like 6.12 to the code in this directory. */
#ifndef RIO_CRASH_COMPAT_H
#define RIO_CRASH_COMPAT_H

#include <linux/version.h>

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 6, 0)
#define rio_sysrq_key_t int
#else
#define rio_sysrq_key_t u8
#endif

#endif
