/* SPDX-License-Identifier: GPL-2.0 */
/* Decides which mirrors of a reserve count, and updates their headers together. */
#ifndef RIO_TOOLS_RESERVE_COHORT_H
#define RIO_TOOLS_RESERVE_COHORT_H

#include "tools/reserve/reserve.h"

struct mirror *reserve_find_member(const struct reserve *reserve, const uint8_t *member);
/* The mirror with the latest header: of all, or of those in @epoch if it is given. */
struct mirror *reserve_latest(const struct reserve *reserve, const uint64_t *epoch);
/* Whether @mirror took part in the same mount as the leader. */
bool reserve_is_current(const struct reserve *reserve, const struct mirror *mirror);
/* Whether the mount went on without @mirror, or it is an older copy of one that took part. */
bool reserve_has_outgrown(const struct reserve *reserve, const struct mirror *mirror);
/* Whether all who took part in the leader's last update are here. */
bool reserve_has_cohort(const struct reserve *reserve);
bool reserve_has_all_members(const struct reserve *reserve);
/* The blocks of the smallest mirror here that is a member in @header. */
uint64_t reserve_smallest(const struct reserve *reserve, const struct rio_header *header);

/* Marks the current mirrors clean: from here on their dump and their ring mean nothing. */
int reserve_retire(struct reserve *reserve);
/*
 * Makes the members of @header that are present one clean cohort, under a new
 * epoch. No lower directory's marker may depend on the old one.
 */
int reserve_regroup(struct reserve *reserve, const struct rio_header *header);
/* Regroups unless every member is present and up to date. */
int reserve_heal(struct reserve *reserve);

#endif
