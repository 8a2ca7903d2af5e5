/* SPDX-License-Identifier: GPL-2.0 */
/* What would be lost if a reserve were discarded or formatted. */
#ifndef RIO_TOOLS_RECOVER_PENDING_H
#define RIO_TOOLS_RECOVER_PENDING_H

#include "tools/reserve/reserve.h"

/* Returns "dump", "ring" or "dump and ring", or NULL if there is nothing to replay. */
const char *pending_in(const struct reserve *reserve);

#endif
