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
	/* Called once, in process context, when the last mirror has failed. */
	void (*lost)(void *context);
	void *context;
};

#endif
