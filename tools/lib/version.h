/* SPDX-License-Identifier: GPL-2.0 */
#ifndef RIO_TOOLS_LIB_VERSION_H
#define RIO_TOOLS_LIB_VERSION_H

#include "safesync/format.h"
#include "tools/lib/base.h"

#ifndef RIO_VERSION
#define RIO_VERSION	"0.2"
#endif

static inline void print_version(const char *program)
{
	printf("%s %s (reserve format %d)\n", program, RIO_VERSION, RIO_FORMAT_VERSION);
}

#endif
