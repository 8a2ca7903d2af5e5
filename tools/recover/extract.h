/* SPDX-License-Identifier: GPL-2.0 */
#ifndef RIO_TOOLS_RECOVER_EXTRACT_H
#define RIO_TOOLS_RECOVER_EXTRACT_H

#include "tools/lower/lower.h"
#include "tools/reserve/reserve.h"

/*
 * Copies the files of the dump, or else of the ring, into @directory, which must be new or
 * empty. The parts that those lack come from @lower, or are holes if that is NULL.
 */
int extract(struct reserve *reserve, const struct lower *lower, const char *directory,
	    bool from_ring);

#endif
