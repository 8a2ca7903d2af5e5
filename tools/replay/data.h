/* SPDX-License-Identifier: GPL-2.0 */
/* Gives regular files their data, their allocated ranges, their sizes and their times. */
#ifndef RIO_TOOLS_REPLAY_DATA_H
#define RIO_TOOLS_REPLAY_DATA_H

#include "tools/replay/state.h"

/* Carries out the truncations and the holes, whose blocks the rest of the replay may need. */
int free_dropped_blocks(struct replay *replay);
int restore_data(struct replay *replay);

/*
 * Writes the file's good pages to @fd. Returns 0, or -1 with errno set. The errno is ECANCELED
 * if something other than @fd has failed, which has been reported.
 */
int write_pages(struct replay *replay, const struct file *file, int fd);

#endif
