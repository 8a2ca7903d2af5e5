/* SPDX-License-Identifier: GPL-2.0 */
/* Chooses between the dump and the ring, and refuses a source that does not fit the lower. */
#ifndef RIO_TOOLS_RECOVER_CHOICE_H
#define RIO_TOOLS_RECOVER_CHOICE_H

#include "tools/lower/marker.h"
#include "tools/plan/source.h"
#include "tools/recover/mode.h"

/*
 * Loads what is to be replayed into @lower, which may be nothing. Writes nothing. Call
 * source_free() whatever the result.
 */
int choose_source(struct source *source, const struct reserve *reserve, const struct lower *lower,
		  const struct marker *marker, enum recovery_mode mode);
/* The same for copies, which put nothing at risk. Without a lower directory, @marker is zeros. */
int choose_source_to_extract(struct source *source, const struct reserve *reserve,
			     const struct marker *marker, bool from_ring);
/* To follow the refusal of a damaged dump: says what --from-ring would give, if it can be used. */
void offer_ring(const struct reserve *reserve, const struct marker *marker);

#endif
