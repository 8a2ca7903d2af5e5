/* SPDX-License-Identifier: GPL-2.0 */
/* The ways in which people write a reserve into fstab. */
#ifndef RIO_TOOLS_RESERVE_NAME_H
#define RIO_TOOLS_RESERVE_NAME_H

/* Turns the value of reserve= into a name for reserve_open(), to be freed, or says why not. */
char *reserve_name(const char *value);

#endif
