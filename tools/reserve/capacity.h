/* SPDX-License-Identifier: GPL-2.0 */
/* How much a reserve holds: in the mount that it serves or, if it is clean, in the next. */
#ifndef RIO_TOOLS_RESERVE_CAPACITY_H
#define RIO_TOOLS_RESERVE_CAPACITY_H

#include "tools/reserve/reserve.h"

struct capacity {
	uint64_t dump_bytes;
	uint64_t ring_bytes;
};

struct capacity reserve_capacity(const struct reserve *reserve);

#endif
