/* SPDX-License-Identifier: GPL-2.0 */
/* What the user allows a recovery to give up. */
#ifndef RIO_TOOLS_RECOVER_MODE_H
#define RIO_TOOLS_RECOVER_MODE_H

/* Without any of these, recovery restores everything or refuses. The first three add up. */
enum recovery_mode {
	RECOVER_ALL = 0,
	RECOVER_SALVAGE = 1,	/* Give up what is damaged, in conflict or fails. */
	RECOVER_OVERWRITE = 2,	/* Let the dump or the ring win its conflicts. */
	RECOVER_FROM_RING = 4,	/* Give up a dump that is damaged or out of reach, for the ring. */
	RECOVER_DISCARD = 8,
};

#endif
