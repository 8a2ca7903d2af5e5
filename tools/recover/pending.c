// SPDX-License-Identifier: GPL-2.0
#include "tools/dump/dump.h"
#include "tools/recover/pending.h"
#include "tools/ring/ring.h"

static bool has_pending_ring(const struct reserve *reserve)
{
	struct ring ring;
	bool is_pending;

	if (!header_has_ring(&reserve->leader->header))
		return false;
	is_pending = ring_load(&ring, reserve, RING_NO_LIMIT) || ring_is_pending(&ring);
	ring_free(&ring);
	return is_pending;
}

const char *pending_in(const struct reserve *reserve)
{
	struct dump dump;

	dump_load(&dump, reserve);
	dump_free(&dump);
	if (has_pending_ring(reserve))
		return dump.found ? "dump and ring" : "ring";
	return dump.found ? "dump" : NULL;
}
