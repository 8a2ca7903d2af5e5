/* SPDX-License-Identifier: GPL-2.0 */
/* Decides what a reserve and a lower directory need, and does it. */
#ifndef RIO_TOOLS_RECOVER_RECOVERY_H
#define RIO_TOOLS_RECOVER_RECOVERY_H

#include "tools/lower/marker.h"
#include "tools/recover/mode.h"
#include "tools/reserve/reserve.h"

/* On success the reserve is clean, its current mirrors agree, and there is no marker. */
int recover(struct reserve *reserve, const struct lower *lower, enum recovery_mode mode);

/*
 * Chooses the leader by the directory's marker, writing nothing. Returns 1 if
 * the directory waits for that leader's mount, 0 if for none, or -1 if the two
 * cannot be used together. A replay that began by trusting RAM goes on so.
 */
int recovery_match(struct reserve *reserve, const struct lower *lower, struct marker *marker);
/* To follow a failure to open the reserve: says what @lower waits for, if anything. */
void recovery_explain_missing(const struct lower *lower);

#endif
