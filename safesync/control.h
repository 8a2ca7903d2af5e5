/* SPDX-License-Identifier: GPL-2.0 */
/* How user space asks the kernel to test safe sync on a reserve. It takes CAP_SYS_ADMIN. */
#ifndef RIO_SAFESYNC_CONTROL_H
#define RIO_SAFESYNC_CONTROL_H

#include <linux/ioctl.h>
#include <linux/types.h>

#define RIO_CONTROL_NAME	"rio-control"	/* in /dev */

/* Take the controller from the kernel's driver, run the polled one, and give it back. */
#define RIO_SELFTEST_RESET	1

struct rio_selftest {
	/* The caller's. */
	__u64 path;		/* the address of a string that names a clean reserve */
	__u64 flags;

	__u64 capacity_bytes;
	__u64 written_bytes;
	__u64 microseconds;
	char driver[24];
	char controller[32];	/* its PCI address */
	char problem[256];	/* if the call fails: the rest of a sentence about the reserve */
};

#define RIO_IOC_SELFTEST	_IOWR(0xb8, 0xf0, struct rio_selftest)

#endif
