/* SPDX-License-Identifier: GPL-2.0 */
/* A reserve: the mirrors of one set that are present, and which of them count. */
#ifndef RIO_TOOLS_RESERVE_H
#define RIO_TOOLS_RESERVE_H

#include "mirror.h"
#include "report.h"

#define UUID_PREFIX	"UUID="

struct reserve {
	struct mirror *mirrors;
	size_t count;
	struct mirror *leader;	/* its header speaks for the set */
	bool trust_ram;		/* though the dump does not match the checksums taken in RAM */
	struct report report;	/* what recover() has done with it */
};

#define for_each_mirror(mirror, reserve) \
	for (struct mirror *mirror = (reserve)->mirrors; \
	     mirror != (reserve)->mirrors + (reserve)->count; mirror++)

/* reserve.c finds the mirrors. */

/*
 * A name is a path or UUID=. The machine's disks are searched for the members
 * that were not named, unless images were. One usable mirror is enough. The
 * leader is the latest.
 */
int reserve_open(struct reserve *reserve, char *const *names, size_t count,
		 enum device_access access);
void reserve_close(struct reserve *reserve);
/* Whether a disk that is yet to appear could help reserve_open(). Silent. */
bool reserve_lacks_devices(char *const *names, size_t count);

/* cohort.c decides between them and updates them. */

struct mirror *reserve_find_member(const struct reserve *reserve, const uint8_t *member);
/* The mirror with the latest header: of all, or of those in @epoch if it is given. */
struct mirror *reserve_latest(const struct reserve *reserve, const uint64_t *epoch);
/* Whether @mirror took part in the same mount as the leader. */
bool reserve_is_current(const struct reserve *reserve, const struct mirror *mirror);
/* Whether all who took part in the leader's last update are here. */
bool reserve_has_cohort(const struct reserve *reserve);
bool reserve_has_all_members(const struct reserve *reserve);

/* Marks the current mirrors clean: from here on their log means nothing. */
int reserve_retire(struct reserve *reserve);
/*
 * Makes the members of @header that are present one clean cohort, under a new
 * epoch. No lower directory's marker may depend on the old one.
 */
int reserve_regroup(struct reserve *reserve, const struct rio_header *header);
/* Regroups unless every member is present and up to date. */
int reserve_heal(struct reserve *reserve);

#endif
