/* SPDX-License-Identifier: GPL-2.0 */
/* Finds and opens the mirrors of a reserve. */
#ifndef RIO_TOOLS_RESERVE_OPEN_H
#define RIO_TOOLS_RESERVE_OPEN_H

#include "tools/reserve/reserve.h"

#define UUID_PREFIX	"UUID="

/*
 * A name is a path or UUID=. The machine's disks are searched for the members
 * that were not named, unless images were. One usable mirror is enough. The
 * leader is the latest.
 */
int reserve_open(struct reserve *reserve, char *const *names, size_t count,
		 enum device_access access);
void reserve_close(struct reserve *reserve);
/* Whether a disk that is yet to appear could help reserve_open(). Silent. */
bool reserve_lacks_devices(char *const *names, size_t count);

#endif
