/* SPDX-License-Identifier: GPL-2.0 */
#ifndef WORKLOAD_STATUS_H
#define WORKLOAD_STATUS_H

/* Exit statuses, as cmp(1) has them. */
enum status {
	STATUS_INTACT = 0,
	STATUS_CORRUPT = 1,	/* the file system is at fault */
	STATUS_TROUBLE = 2,	/* no verdict */
};

#endif
