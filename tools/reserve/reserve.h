/* SPDX-License-Identifier: GPL-2.0 */
/* A reserve: the mirrors of one set that are present. */
#ifndef RIO_TOOLS_RESERVE_RESERVE_H
#define RIO_TOOLS_RESERVE_RESERVE_H

#include "tools/lib/report.h"
#include "tools/reserve/mirror.h"

struct reserve {
	struct mirror *mirrors;
	size_t count;
	struct mirror *leader;	/* its header speaks for the set */
	uint32_t stamped_generation;	/* the lower directory's, or 0 if that rules no mirror out */
	bool trust_ram;		/* though the dump does not match the checksums taken in RAM */
	struct report report;	/* what recover() has done with it */
};

#define for_each_mirror(mirror, reserve) \
	for (struct mirror *mirror = (reserve)->mirrors; \
	     mirror != (reserve)->mirrors + (reserve)->count; mirror++)

#endif
