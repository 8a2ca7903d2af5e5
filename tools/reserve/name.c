// SPDX-License-Identifier: GPL-2.0
#include <blkid/blkid.h>
#include <ctype.h>

#include "tools/reserve/name.h"
#include "tools/reserve/open.h"

/* A link of udev's can be waited for, which blkid's answer cannot. */
static char *name_from_tag(const char *tag, char *value)
{
	char encoded[PATH_MAX];

	if (!strcmp(tag, "UUID"))
		return formatted(UUID_PREFIX "%s", value);
	if (!strcmp(tag, "PARTUUID")) {
		for (char *each = value; *each; each++)
			*each = tolower((unsigned char)*each);
		return formatted("/dev/disk/by-partuuid/%s", value);
	}
	if (!strcmp(tag, "PARTLABEL") && !blkid_encode_string(value, encoded, sizeof(encoded)))
		return formatted("/dev/disk/by-partlabel/%s", encoded);
	return NULL;
}

char *reserve_name(const char *value)
{
	size_t size = strlen(value);
	bool quoted = size >= 2 && value[0] == '"' && value[size - 1] == '"';
	scoped_string bare = must(strndup(value + quoted, size - 2 * quoted));
	scoped_string tag_value = NULL;
	scoped_string tag = NULL;
	char *name = NULL;

	if (*bare && bare[strcspn(bare, "=/")] != '=')
		return must(strdup(bare));
	if (*bare && !blkid_parse_tag_string(bare, &tag, &tag_value))
		name = name_from_tag(tag, tag_value);
	if (!name)
		warnx("reserve=%s: give a device, or its UUID=, PARTUUID= or PARTLABEL=", value);
	return name;
}
