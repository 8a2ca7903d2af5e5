/* SPDX-License-Identifier: GPL-2.0 */
/* One device of a reserve, and its two headers. */
#ifndef RIO_RESERVE_MIRROR_H
#define RIO_RESERVE_MIRROR_H

#include "kmod/lib/compat.h"
#include "safesync/format.h"
#include "refusal.h"

/* How long a mirror may hang. The second is more than the SCSI and NVMe drivers take to recover. */
#define RIO_MIRROR_PATIENCE		(10 * HZ)
#define RIO_LAST_MIRROR_PATIENCE	(100 * HZ)

struct rio_mirror {
	struct rio_claim claim;
	struct rio_header *header;	/* as read; an update changes it and then writes it */
	struct rio_header *spare;	/* for reading into */
	unsigned int newer_copy;

	struct bio *bio;
	struct completion finished;
	bool has_twin;			/* another mirror works, so this one is not waited for long */
	bool stuck;			/* @bio timed out, and is still in flight */
};

/* Claims the device and checks that it holds a clean reserve. @mirror starts zeroed. */
int rio_mirror_open(struct rio_mirror *mirror, const char *path, struct rio_refusal *refusal);
/* May also follow a refusal, and may be called twice. */
void rio_mirror_close(struct rio_mirror *mirror);

int rio_mirror_write_header(struct rio_mirror *mirror);
/* Whether the device is still writable and large enough. Does no I/O. */
int rio_mirror_check_device(const struct rio_mirror *mirror);
/* Whether the device still answers, with the header that was last written to it. */
int rio_mirror_verify(struct rio_mirror *mirror);

static inline u64 rio_mirror_capacity(const struct rio_mirror *mirror)
{
	return rio_log_capacity(le64_to_cpu(mirror->header->blocks) -
				le64_to_cpu(mirror->header->log_start));
}

#endif
