// SPDX-License-Identifier: GPL-2.0
#include <glob.h>

#include "reserve.h"
#include "text.h"

#define UUID_PREFIX	"UUID="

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

static bool carries_uuid(const char *path, const uint8_t *uuid)
{
	struct mirror mirror;

	if (device_open(&mirror.device, path, DEVICE_READ))
		return false;
	mirror_read_header(&mirror);
	device_close(&mirror.device);
	return mirror.status > HEADER_DAMAGED && !memcmp(mirror.header.uuid, uuid, UUID_SIZE);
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

static int search_disks(struct reserve *reserve, const uint8_t *uuid, enum device_access access)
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
			result = add_path(reserve, path, access);
	}
	fclose(partitions);
	return MIN(result, 0);
}

static int add_uuid(struct reserve *reserve, const char *text, enum device_access access)
{
	uint8_t uuid[UUID_SIZE];

	if (!uuid_from_text(text, uuid))
		return fail("'%s' is not a UUID; 'rioctl inspect DEVICE' shows a reserve's", text);
	if (reserve->count && memcmp(reserve->mirrors->header.uuid, uuid, UUID_SIZE))
		return fail("%s is not part of reserve %s; name only one",
			    reserve->mirrors->device.path, text);
	if (search_disks(reserve, uuid, access))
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
		bool by_uuid = !strncmp(names[i], UUID_PREFIX, strlen(UUID_PREFIX));

		if (by_uuid ? add_uuid(reserve, names[i] + strlen(UUID_PREFIX), access) :
			      add_path(reserve, names[i], access) < 0)
			return -1;
		searched |= by_uuid;
	}
	if (!reserve->count)
		return -1;
	reserve->leader = reserve_latest(reserve, NULL);
	if (searched || reserve->leader->device.is_image || reserve_has_all_members(reserve))
		return 0;
	memcpy(uuid, reserve->leader->header.uuid, UUID_SIZE);
	if (search_disks(reserve, uuid, access))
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

void reserve_close(struct reserve *reserve)
{
	for_each_mirror(mirror, reserve)
		device_close(&mirror->device);
	free(reserve->mirrors);
	*reserve = (struct reserve){};
}
