/* SPDX-License-Identifier: GPL-2.0 */
/* Everything that can refuse a reserve. None of it writes to one. */
#ifndef RIO_RESERVE_OPEN_H
#define RIO_RESERVE_OPEN_H

#include "reserve.h"

struct fs_context;

/* Claims and checks the mirrors. Explains a refusal to @fc. */
struct rio_reserve *rio_reserve_open(struct fs_context *fc, char *const *paths,
				     unsigned int count);

#endif
