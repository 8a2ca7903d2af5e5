// SPDX-License-Identifier: GPL-2.0
#include "tools/reserve/capacity.h"
#include "tools/reserve/cohort.h"
#include "tools/reserve/module.h"

struct capacity reserve_capacity(const struct reserve *reserve)
{
	struct rio_header header = reserve->leader->header;
	uint64_t blocks = le64toh(header.blocks);

	if (header_is_mounted(&header)) {
		for_each_mirror(mirror, reserve)
			if (reserve_is_current(reserve, mirror))
				blocks = MIN(blocks, le64toh(mirror->header.blocks));
	} else {
		blocks = reserve_smallest(reserve, &header);
		header.version = htole32(MAX(module_format(), le32toh(header.version)));
		header_lay_out(&header, blocks);
	}
	blocks -= MIN(blocks, le64toh(header.log_start));
	return (struct capacity){
		.dump_bytes = rio_log_capacity(blocks) * RIO_BLOCK_SIZE,
		.ring_bytes = le64toh(header.ring_blocks) * RIO_BLOCK_SIZE,
	};
}
