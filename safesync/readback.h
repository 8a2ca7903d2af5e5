/* SPDX-License-Identifier: GPL-2.0 */
#ifndef RIO_SAFESYNC_READBACK_H
#define RIO_SAFESYNC_READBACK_H

#include "dump.h"

/* After rio_dump_to(): whether the disk now holds the registry's pages, each in its place. */
enum rio_outcome rio_dump_read_back(struct rio_dump *dump);

#endif
