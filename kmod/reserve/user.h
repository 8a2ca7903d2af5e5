/* SPDX-License-Identifier: GPL-2.0 */
/* What a reserve knows of the mount that uses it, mostly for its header. */
#ifndef RIO_RESERVE_USER_H
#define RIO_RESERVE_USER_H

#include <linux/types.h>

#include "safesync/contents.h"

struct rio_reserve_user {
	phys_addr_t registry;
	struct rio_ref lower_root;
	const char *lower_path;
	unsigned int checkpoint_seconds;
	/* Whether anything depends on the reserve. If not, it is left in peace. */
	bool (*is_dirty)(void *context);
	/* Called in process context, at most a few seconds after a mirror has failed. */
	void (*mirror_failed)(void *context);
	void *context;
};

#endif
