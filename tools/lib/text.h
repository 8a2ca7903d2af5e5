/* SPDX-License-Identifier: GPL-2.0 */
/* Values as people read them. */
#ifndef RIO_TOOLS_LIB_TEXT_H
#define RIO_TOOLS_LIB_TEXT_H

#include <uuid/uuid.h>

#include "tools/lib/base.h"

#define UUID_SIZE	sizeof(uuid_t)

/* Returned by value, so that a call can stand among printf()'s arguments. */
struct text {
	char s[48];
};

struct long_text {
	char s[4 * PATH_MAX];
};

struct text uuid_text(const uuid_t uuid);
struct text size_text(uint64_t bytes);
struct text time_text(int64_t seconds);
/* Printable ASCII as it is, a backslash doubled, and any other byte as \xHH. */
struct long_text escaped(const char *name);

/* A line that is redrawn on a terminal, and absent elsewhere. */
void progress_show(const char *activity, uint64_t done, uint64_t total);
void progress_end(void);

#endif
