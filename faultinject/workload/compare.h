/* SPDX-License-Identifier: GPL-2.0 */
#ifndef WORKLOAD_COMPARE_H
#define WORKLOAD_COMPARE_H

#include "model.h"

/*
 * Counts the differences between two trees, and prints them if @report is set.
 * A file that is torn in @expected may have any of its bytes from @before, and
 * one that has versions in @before may be at any of those.
 */
unsigned int compare_trees(const struct model *expected, const struct model *before,
			   const struct model *found, bool report);

#endif
