/* SPDX-License-Identifier: GPL-2.0 */
/* What mount(8) asks of its helper, sorted by who has to act on it. */
#ifndef RIO_TOOLS_MOUNT_REQUEST_H
#define RIO_TOOLS_MOUNT_REQUEST_H

#include <libmount/libmount.h>
#include <sys/mount.h>

#include "tools/lib/base.h"

struct mount_request {
	struct libmnt_context *context;
	const char *source;
	const char *target;
	unsigned long flags;	/* MS_* */
	char **reserves;
	size_t reserve_count;
	unsigned int reserve_wait;	/* seconds */
	bool nofsck;
	bool nofail;
	char *rio_options;	/* for the module */
	char *lower_options;	/* for a lower device's file system */
	char *selinux_options;	/* for both */
};

/* Ends the program after --help, --version or a mistake. */
void mount_request_parse(struct mount_request *request, int argc, char **argv);

#endif
