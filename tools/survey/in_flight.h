/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Rio changes a name below and only then logs it, so the lower disk may have a call that the
 * log lacks. That call never returned, and may stand or be undone, but undoing it can destroy
 * a file: a rename has replaced something that no dump holds. So where the disk is seen to be
 * ahead of the log, the names concerned are left as they are.
 */
#ifndef RIO_TOOLS_SURVEY_IN_FLIGHT_H
#define RIO_TOOLS_SURVEY_IN_FLIGHT_H

#include "tools/survey/state.h"

/* Changes what those entries want. */
void accept_calls_in_flight(struct survey *survey);

/* These describe what is left unexplained, which is then a conflict. */

/* Whether the entry holds something that no step has put there, and another belongs there. */
bool holds_the_unexpected(const struct dir_entry *entry);
/* Whether the node lacks a name, and has one that the plan does not know instead. */
bool has_moved_out_of_sight(const struct node *node);
/* Whether taking its spare names might destroy a file that a call in flight has put there. */
bool spare_may_be_only_name(const struct survey *survey, const struct node *node);

#endif
