/* SPDX-License-Identifier: GPL-2.0 */
/* Puts the ring's files into a plan, alone or in place of what a damaged dump lacks. */
#ifndef RIO_TOOLS_PLAN_FROM_RING_H
#define RIO_TOOLS_PLAN_FROM_RING_H

#include "tools/plan/graph.h"
#include "tools/ring/ring.h"

/* Makes @file all that the ring holds for its node. */
void take_from_ring(struct file *file, const struct ring *ring, const struct ring_file *logged);
/*
 * Gives a file of the dump the ring's older image of each page that is damaged. With
 * @may_lack_pages, it also gets those that the dump does not have at all.
 */
void mend_from_ring(struct file *file, const struct ring *ring, const struct ring_file *logged,
		    bool may_lack_pages);

#endif
