/* SPDX-License-Identifier: GPL-2.0 */
/* Turns devices into mirrors. */
#ifndef RIO_TOOLS_RECOVER_FORMAT_H
#define RIO_TOOLS_RECOVER_FORMAT_H

#include "tools/reserve/reserve.h"

/* Makes a new reserve of all the devices; if one is refused, none is touched. */
int format_reserve(char *const *paths, size_t count, bool force, uint8_t *uuid);
/* Adds the device at @add and drops the member @drop; either may be NULL. */
int change_mirrors(struct reserve *reserve, const uint8_t *drop, const char *add, bool force);

#endif
