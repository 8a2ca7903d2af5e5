// SPDX-License-Identifier: GPL-2.0
#include <blkid/blkid.h>

#include "tools/dump/dump.h"
#include "tools/lib/text.h"
#include "tools/recover/format.h"
#include "tools/reserve/cohort.h"
#include "tools/reserve/module.h"
#include "tools/reserve/open.h"
#include "tools/ring/ring.h"

#define FORCE_HINT	"; use --force to overwrite it"

static blkid_probe new_probe(const struct device *device)
{
	blkid_probe probe = must(blkid_new_probe());

	if (blkid_probe_set_device(probe, device->fd, 0, 0)) {
		blkid_free_probe(probe);
		return NULL;
	}
	blkid_probe_set_superblocks_flags(probe, BLKID_SUBLKS_TYPE | BLKID_SUBLKS_MAGIC |
					  BLKID_SUBLKS_BADCSUM);
	blkid_probe_enable_partitions(probe, true);
	blkid_probe_set_partitions_flags(probe, BLKID_PARTS_MAGIC | BLKID_PARTS_FORCE_GPT);
	return probe;
}

static int check_signatures(const struct device *device)
{
	blkid_probe probe = new_probe(device);
	int result = probe ? blkid_do_probe(probe) : -1;
	const char *type;

	if (result < 0)
		warnx("cannot tell what %s holds" FORCE_HINT, device->path);
	else if (!result && !blkid_probe_lookup_value(probe, "TYPE", &type, NULL))
		warnx("%s holds %s" FORCE_HINT, device->path, type);
	else if (!result && !blkid_probe_lookup_value(probe, "PTTYPE", &type, NULL))
		warnx("%s holds a %s partition table" FORCE_HINT, device->path, type);
	else
		result = 1;
	blkid_free_probe(probe);
	return result == 1 ? 0 : -1;
}

/* Or the old contents would still be recognised, and perhaps mounted or assembled. */
static int wipe_signatures(const struct device *device)
{
	blkid_probe probe = new_probe(device);
	int result = 0;

	while (probe && !result && !blkid_do_probe(probe))
		result = blkid_do_wipe(probe, false);
	blkid_free_probe(probe);
	return result ? fail_errno("cannot wipe %s", device->path) : 0;
}

/* Returns "dump" or "ring", or NULL if there is nothing to replay. */
static const char *pending_in(const struct reserve *reserve)
{
	struct dump dump;
	struct ring ring;
	bool is_pending;

	dump_load(&dump, reserve);
	dump_free(&dump);
	if (dump.found)
		return "dump";
	if (!header_has_ring(&reserve->leader->header))
		return NULL;
	is_pending = ring_load(&ring, reserve, RING_NO_LIMIT) || ring_is_pending(&ring);
	ring_free(&ring);
	return is_pending ? "ring" : NULL;
}

static int check_nothing_pending(struct mirror *mirror)
{
	const struct reserve alone = { .mirrors = mirror, .count = 1, .leader = mirror };
	const char *path = mirror->device.path;
	const char *pending;

	if (mirror->status == HEADER_ABSENT)
		return 0;
	if (mirror->status != HEADER_GOOD)
		return fail("%s holds a reserve that this Rio cannot read" FORCE_HINT, path);
	pending = pending_in(&alone);
	if (pending)
		return fail("%s holds a pending %s of %s; mount that to replay it, or use --force to lose it",
			    path, pending, escaped(mirror->header.lower_path).s);
	return 0;
}

/* Claims @path as the last mirror of @reserve, writing nothing. */
static int claim_blank(struct reserve *reserve, const char *path, bool force)
{
	struct mirror blank;

	for_each_mirror(mirror, reserve)
		if (device_is(&mirror->device, path))
			return fail("%s is a mirror of this reserve already", path);
	if (device_open(&blank.device, path, DEVICE_CLAIM))
		return device_explain(path);
	mirror_read_header(&blank);
	*APPEND(reserve->mirrors, reserve->count) = blank;
	reserve->leader = reserve->mirrors;
	if (blank.device.blocks < RIO_MIN_BLOCKS)
		return fail("%s is too small: it has %s, and a reserve needs at least %s", path,
			    size_text(blank.device.blocks * RIO_BLOCK_SIZE).s,
			    size_text(RIO_MIN_BLOCKS * RIO_BLOCK_SIZE).s);
	return force ? 0 : check_signatures(&blank.device) ?: check_nothing_pending(&blank);
}

/*
 * Gives the mirror a place in @header. It keeps its old generation, so that its
 * new header will outrank an old twin.
 */
static int enrol(struct mirror *mirror, struct rio_header *header, unsigned int place)
{
	mirror->header = (struct rio_header){
		.generation = mirror->status > HEADER_DAMAGED ? mirror->header.generation : 0,
		.blocks = htole64(mirror->device.blocks),
	};
	uuid_generate_random(mirror->header.member);
	memcpy(header->members[place], mirror->header.member, UUID_SIZE);
	return wipe_signatures(&mirror->device);
}

static int format_all(struct reserve *reserve, char *const *paths, size_t count, bool force,
		      uint8_t *uuid)
{
	struct rio_header header = {
		.magic = htole64(RIO_HEADER_MAGIC),
		.version = htole32(module_format()),
	};

	if (count > RIO_MAX_MIRRORS)
		return fail("a reserve can have at most %d mirrors", RIO_MAX_MIRRORS);
	for (size_t i = 0; i < count; i++)
		if (claim_blank(reserve, paths[i], force))
			return -1;
	uuid_generate_random(header.uuid);
	memcpy(uuid, header.uuid, UUID_SIZE);
	for (size_t i = 0; i < count; i++)
		if (enrol(&reserve->mirrors[i], &header, i))
			return -1;
	if (reserve_regroup(reserve, &header))
		return -1;
	for_each_mirror(mirror, reserve)
		if (!reserve_is_current(reserve, mirror))
			return fail("%s could not be formatted", mirror->device.path);
	return 0;
}

int format_reserve(char *const *paths, size_t count, bool force, uint8_t *uuid)
{
	struct reserve reserve = {};
	int result = format_all(&reserve, paths, count, force, uuid);

	reserve_close(&reserve);
	return result;
}

static int drop_member(const struct reserve *reserve, struct rio_header *header,
		       const uint8_t *member, bool replaced)
{
	int place = header_find_member(header, member);

	if (place < 0 || !header_has_member(header, place))
		return fail("%s is not a mirror of this reserve; 'rioctl inspect' lists them",
			    uuid_text(member).s);
	memset(header->members[place], 0, UUID_SIZE);
	for_each_mirror(mirror, reserve)
		replaced |= header_find_member(header, mirror->header.member) >= 0;
	return replaced ? 0 : fail("no mirror would be left here; add another first");
}

static int add_member(struct reserve *reserve, struct rio_header *header, const char *path,
		      bool force)
{
	int place = header_find_member(header, NULL);

	if (place < 0)
		return fail("a reserve can have at most %d mirrors; remove one", RIO_MAX_MIRRORS);
	return claim_blank(reserve, path, force) ?:
	       enrol(&reserve->mirrors[reserve->count - 1], header, place);
}

int change_mirrors(struct reserve *reserve, const uint8_t *drop, const char *add, bool force)
{
	struct rio_header header = reserve->leader->header;
	struct mirror *dropped;

	if (header_is_mounted(&header))
		return fail("%s was not unmounted cleanly; mount %s or run 'rioctl recover' first",
			    reserve->leader->device.path, escaped(header.lower_path).s);
	if ((drop && drop_member(reserve, &header, drop, add)) ||
	    (add && add_member(reserve, &header, add, force)) || reserve_regroup(reserve, &header))
		return -1;
	if (add && !reserve_is_current(reserve, &reserve->mirrors[reserve->count - 1]))
		return fail("%s could not be formatted; remove it from the reserve", add);
	dropped = drop ? reserve_find_member(reserve, drop) : NULL;
	/* It is out of the set whether or not it can still be written. */
	if (dropped)
		mirror_erase(dropped);
	return 0;
}
