// SPDX-License-Identifier: GPL-2.0
/*
 * Each header names the mirrors that took part in its update: its cohort. If
 * they are all present, none of them can have gone on alone.
 *
 * Waiting for a whole cohort would let one dead mirror stop the mount, so the
 * lower directory's marker is a second witness: it names the only epoch whose
 * dump may be replayed. Mirrors that go on without the others leap to a random
 * epoch first, so two that each went on alone never reach the same one.
 */
#include <sys/random.h>

#include "tools/lib/text.h"
#include "tools/reserve/cohort.h"

static uint64_t generation(const struct mirror *mirror)
{
	return le64toh(mirror->header.generation);
}

struct mirror *reserve_find_member(const struct reserve *reserve, const uint8_t *member)
{
	for_each_mirror(mirror, reserve)
		if (!memcmp(mirror->header.member, member, UUID_SIZE))
			return mirror;
	return NULL;
}

struct mirror *reserve_latest(const struct reserve *reserve, const uint64_t *epoch)
{
	struct mirror *latest = NULL;

	for_each_mirror(mirror, reserve) {
		if (epoch && le64toh(mirror->header.epoch) != *epoch)
			continue;
		if (!latest || generation(mirror) > generation(latest))
			latest = mirror;
	}
	return latest;
}

bool reserve_is_current(const struct reserve *reserve, const struct mirror *mirror)
{
	const struct rio_header *leader = &reserve->leader->header;

	return mirror->header.epoch == leader->epoch && mirror->header.nonce == leader->nonce;
}

bool reserve_has_outgrown(const struct reserve *reserve, const struct mirror *mirror)
{
	uint32_t stamped = reserve->stamped_generation;

	return stamped && (int32_t)((uint32_t)generation(mirror) - stamped) < 0;
}

static bool has_members(const struct reserve *reserve, uint32_t places)
{
	const struct rio_header *header = &reserve->leader->header;

	for (unsigned int i = 0; i < RIO_MAX_MIRRORS; i++) {
		const struct mirror *mirror = reserve_find_member(reserve, header->members[i]);

		if (places & 1U << i && header_has_member(header, i) &&
		    (!mirror || reserve_has_outgrown(reserve, mirror)))
			return false;
	}
	return true;
}

bool reserve_has_cohort(const struct reserve *reserve)
{
	return has_members(reserve, le32toh(reserve->leader->header.cohort));
}

bool reserve_has_all_members(const struct reserve *reserve)
{
	return has_members(reserve, ~0U);
}

static uint32_t cohort_bit(const struct rio_header *header, const struct mirror *mirror)
{
	int place = header_find_member(header, mirror->header.member);

	return place < 0 ? 0 : 1U << place;
}

uint64_t reserve_smallest(const struct reserve *reserve, const struct rio_header *header)
{
	uint64_t blocks = UINT64_MAX;

	for_each_mirror(mirror, reserve)
		if (cohort_bit(header, mirror))
			blocks = MIN(blocks, le64toh(mirror->header.blocks));
	return blocks;
}

/* Writes @header to the members in @cohort, and again without any that fails. */
static int update(struct reserve *reserve, struct rio_header header, uint32_t cohort)
{
	uint64_t next = generation(reserve_latest(reserve, NULL));

	header.state = htole32(RIO_STATE_CLEAN);
	while (cohort) {
		header.generation = htole64(++next);
		header.cohort = htole32(cohort);
		for_each_mirror(mirror, reserve) {
			int place = header_find_member(&header, mirror->header.member);

			if (place < 0 || !(cohort & 1U << place))
				continue;
			memcpy(header.member, mirror->header.member, UUID_SIZE);
			header.blocks = mirror->header.blocks;
			if (mirror_write_header(mirror, &header))
				cohort &= ~(1U << place);
			else
				reserve->leader = mirror;
		}
		if (cohort == le32toh(header.cohort))
			return 0;
	}
	return fail("no mirror of reserve %s can be written", uuid_text(header.uuid).s);
}

int reserve_retire(struct reserve *reserve)
{
	const struct rio_header *header = &reserve->leader->header;
	uint32_t cohort = 0;

	for_each_mirror(mirror, reserve)
		if (reserve_is_current(reserve, mirror))
			cohort |= cohort_bit(header, mirror);
	return update(reserve, *header, cohort);
}

/* It went on alone under another directory, so nobody here knows that its dump is spent. */
static bool serves_another(const struct reserve *reserve, const struct mirror *mirror)
{
	const struct rio_header *header = &mirror->header, *leader = &reserve->leader->header;

	return header_is_mounted(header) &&
	       !(le32toh(header->cohort) & cohort_bit(header, reserve->leader)) &&
	       (strcmp(header->lower_path, leader->lower_path) ||
		memcmp(&header->lower_root, &leader->lower_root, sizeof(header->lower_root)));
}

int reserve_regroup(struct reserve *reserve, const struct rio_header *header)
{
	struct rio_header next = *header;
	uint32_t cohort = 0;
	uint64_t leap;

	if (getrandom(&leap, sizeof(leap), GRND_INSECURE) != sizeof(leap))
		return fail_errno("cannot get random numbers");
	next.epoch = htole64(leap >> 1);
	header_lay_out(&next, reserve_smallest(reserve, &next));
	for_each_mirror(mirror, reserve) {
		if (serves_another(reserve, mirror))
			warnx("leaving out %s, which may hold a dump of %s", mirror->device.path,
			      escaped(mirror->header.lower_path).s);
		else
			cohort |= cohort_bit(&next, mirror);
	}
	return update(reserve, next, cohort);
}

static bool is_healthy(const struct reserve *reserve)
{
	const struct rio_header *header = &reserve->leader->header;

	for_each_mirror(mirror, reserve) {
		if (!cohort_bit(header, mirror))
			continue;
		if (mirror->twin_differs || !reserve_is_current(reserve, mirror) ||
		    mirror->header.generation != header->generation ||
		    mirror->header.state != header->state ||
		    !(le32toh(header->cohort) & cohort_bit(header, mirror)))
			return false;
	}
	return reserve_has_all_members(reserve);
}

int reserve_heal(struct reserve *reserve)
{
	return is_healthy(reserve) ? 0 : reserve_regroup(reserve, &reserve->leader->header);
}
