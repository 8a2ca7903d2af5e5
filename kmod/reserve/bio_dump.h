/* SPDX-License-Identifier: GPL-2.0 */
/* The dump loop on a kernel that still works, through the block layer. */
#ifndef RIO_RESERVE_BIO_DUMP_H
#define RIO_RESERVE_BIO_DUMP_H

#include "safesync/dump.h"
#include "mirror.h"

struct rio_bio_dump;

/* Allocates all that a dump needs, so that it cannot fail for want of memory. NULL if none. */
struct rio_bio_dump *rio_bio_dump_alloc(void);
void rio_bio_dump_free(struct rio_bio_dump *job);

enum rio_outcome rio_bio_dump_run(struct rio_bio_dump *job, const struct rio_mirror *mirror,
				  const struct rio_dump_source *source, time64_t time);

#endif
