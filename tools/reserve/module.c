// SPDX-License-Identifier: GPL-2.0
#include <glob.h>

#include "safesync/format.h"
#include "tools/lib/sysfs.h"
#include "tools/lib/text.h"
#include "tools/reserve/module.h"

uint32_t module_format(void)
{
	int version = atoi(read_value(RIO_SYSFS "/format_version").s);

	if (access(RIO_SYSFS, F_OK))
		return RIO_FORMAT_VERSION;
	/* The module of Rio 0.1 has no such file. */
	return MIN(MAX(version, RIO_OLDEST_FORMAT), RIO_FORMAT_VERSION);
}

bool module_has_mounted(const uint8_t *uuid)
{
	bool mounted = false;
	glob_t uuids;

	if (!glob(RIO_SYSFS "/*/uuid", GLOB_NOSORT, NULL, &uuids))
		for (size_t i = 0; i < uuids.gl_pathc; i++)
			mounted |= !strcmp(read_value("%s", uuids.gl_pathv[i]).s, uuid_text(uuid).s);
	globfree(&uuids);
	return mounted;
}
