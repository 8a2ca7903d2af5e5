// SPDX-License-Identifier: GPL-2.0
#include <glob.h>

#include "tools/lib/text.h"
#include "tools/reserve/cohort.h"
#include "tools/reserve/open.h"

static bool is_open(const struct reserve *reserve, const char *path)
{
	for_each_mirror(mirror, reserve)
		if (device_is(&mirror->device, path))
			return true;
	return false;
}

/* A mirror that is missing or broken must not hold up the others. */
#define UNUSABLE	1

static int check_belongs(const struct reserve *reserve, const struct mirror *mirror)
{
	const struct mirror *twin = reserve_find_member(reserve, mirror->header.member);

	if (mirror->status != HEADER_GOOD) {
		mirror_explain(mirror);
		return mirror->status == HEADER_TOO_NEW ? -1 : UNUSABLE;
	}
	if (reserve->count && memcmp(reserve->mirrors->header.uuid, mirror->header.uuid, UUID_SIZE))
		return fail("%s and %s belong to different reserves; name only one",
			    reserve->mirrors->device.path, mirror->device.path);
	if (twin)
		return fail("%s and %s are copies of the same mirror; detach one",
			    twin->device.path, mirror->device.path);
	return 0;
}

static int add_path(struct reserve *reserve, const char *path, enum device_access access)
{
	struct mirror mirror;
	int result;

	if (is_open(reserve, path))
		return 0;
	if (device_open(&mirror.device, path, access)) {
		result = errno == EBUSY ? -1 : UNUSABLE;
		device_explain(path);
		return result;
	}
	mirror_read_header(&mirror);
	result = check_belongs(reserve, &mirror);
	if (result)
		device_close(&mirror.device);
	else
		*APPEND(reserve->mirrors, reserve->count) = mirror;
	return result;
}

static int add_quietly(struct reserve *reserve, const char *path, enum device_access access)
{
	struct mirror mirror;

	if (device_open(&mirror.device, path, access))
		return UNUSABLE;
	mirror_read_header(&mirror);
	*APPEND(reserve->mirrors, reserve->count) = mirror;
	return 0;
}

static bool read_uuid(const char *path, uint8_t *uuid)
{
	struct reserve alone = {};
	bool found = !add_quietly(&alone, path, DEVICE_READ) &&
		     alone.mirrors->status > HEADER_DAMAGED;

	if (found)
		memcpy(uuid, alone.mirrors->header.uuid, UUID_SIZE);
	reserve_close(&alone);
	return found;
}

static bool carries_uuid(const char *path, const uint8_t *uuid)
{
	uint8_t found[UUID_SIZE];

	return read_uuid(path, found) && !memcmp(found, uuid, UUID_SIZE);
}

static const char *after_uuid_prefix(const char *name)
{
	return strncmp(name, UUID_PREFIX, strlen(UUID_PREFIX)) ? NULL : name + strlen(UUID_PREFIX);
}

/* A part of a RAID or a multipath device shows the whole's header. */
static bool has_holders(const char *name)
{
	char pattern[PATH_MAX];
	glob_t holders;
	bool found;

	snprintf(pattern, sizeof(pattern), "/sys/class/block/%s/holders/*", name);
	found = !glob(pattern, GLOB_NOSORT, NULL, &holders);
	globfree(&holders);
	return found;
}

static int search_disks(struct reserve *reserve, const uint8_t *uuid, enum device_access access,
			typeof(add_path) *add)
{
	FILE *partitions = fopen("/proc/partitions", "re");
	char line[256], name[128], path[sizeof("/dev/") + sizeof(name)];
	int result = 0;

	if (!partitions)
		return fail_errno("cannot list the disks: /proc/partitions");
	while (result >= 0 && fgets(line, sizeof(line), partitions)) {
		if (sscanf(line, "%*u %*u %*u %127s", name) != 1 || has_holders(name))
			continue;
		snprintf(path, sizeof(path), "/dev/%s", name);
		if (!is_open(reserve, path) && carries_uuid(path, uuid))
			result = add(reserve, path, access);
	}
	fclose(partitions);
	return MIN(result, 0);
}

static int add_uuid(struct reserve *reserve, const char *text, enum device_access access)
{
	uint8_t uuid[UUID_SIZE];

	if (uuid_parse(text, uuid))
		return fail("'%s' is not a UUID; 'rioctl identify DEVICE' shows a reserve's", text);
	if (reserve->count && memcmp(reserve->mirrors->header.uuid, uuid, UUID_SIZE))
		return fail("%s is not part of reserve %s; name only one",
			    reserve->mirrors->device.path, text);
	if (search_disks(reserve, uuid, access, add_path))
		return -1;
	if (!reserve->count)
		return fail("no usable disk holds reserve %s; attach it, or check the UUID", text);
	return 0;
}

static int add_all(struct reserve *reserve, char *const *names, size_t count,
		   enum device_access access)
{
	uint8_t uuid[UUID_SIZE];
	bool searched = false;

	for (size_t i = 0; i < count; i++) {
		const char *uuid_given = after_uuid_prefix(names[i]);

		if (uuid_given ? add_uuid(reserve, uuid_given, access) :
				 add_path(reserve, names[i], access) < 0)
			return -1;
		searched |= !!uuid_given;
	}
	if (!reserve->count)
		return -1;
	reserve->leader = reserve_latest(reserve, NULL);
	if (searched || reserve->leader->device.is_image || reserve_has_all_members(reserve))
		return 0;
	memcpy(uuid, reserve->leader->header.uuid, UUID_SIZE);
	if (search_disks(reserve, uuid, access, add_path))
		return -1;
	reserve->leader = reserve_latest(reserve, NULL);
	return 0;
}

int reserve_open(struct reserve *reserve, char *const *names, size_t count,
		 enum device_access access)
{
	*reserve = (struct reserve){};
	if (!add_all(reserve, names, count, access))
		return 0;
	reserve_close(reserve);
	return -1;
}

static bool has_arrived(const uint8_t *uuid)
{
	struct reserve seen = {};
	bool whole = false;

	if (!search_disks(&seen, uuid, DEVICE_READ, add_quietly) && seen.count) {
		seen.leader = reserve_latest(&seen, NULL);
		whole = reserve_has_all_members(&seen);
	}
	reserve_close(&seen);
	return whole;
}

bool reserve_lacks_devices(char *const *names, size_t count)
{
	uint8_t uuid[UUID_SIZE];
	bool absent = false;

	for (size_t i = 0; i < count; i++) {
		const char *uuid_given = after_uuid_prefix(names[i]);

		if (uuid_given ? !uuid_parse(uuid_given, uuid) : read_uuid(names[i], uuid))
			return !has_arrived(uuid);
		absent |= !uuid_given && access(names[i], F_OK);
	}
	return absent;
}

void reserve_close(struct reserve *reserve)
{
	for_each_mirror(mirror, reserve)
		device_close(&mirror->device);
	free(reserve->mirrors);
	*reserve = (struct reserve){};
}
