/* SPDX-License-Identifier: GPL-2.0 */
/* What entry.S offers to the C code of the image. */
#ifndef RIO_SAFESYNC_MACHINE_ENTRY_H
#define RIO_SAFESYNC_MACHINE_ENTRY_H

#include "../base.h"

/* Calls @function(@a, @b, @c). A CPU exception ends the call, and the result is then false. */
bool rio_try(void *a, void *b, void *c, void (*function)(void *a, void *b, void *c));

#endif
