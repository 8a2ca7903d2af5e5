/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A conflict is something on the lower file system that the dump cannot account for and
 * would overwrite. Changes that share an object or a name stand or fall together, because
 * half of "write a copy, rename it over the original" is worse than none of it. So a conflict
 * holds back the whole group that it touches, and nothing else.
 */
#ifndef RIO_TOOLS_SURVEY_CONFLICT_H
#define RIO_TOOLS_SURVEY_CONFLICT_H

#include "tools/survey/state.h"

/* Names each conflict, and either holds its group back or, if the dump wins, overrules it. */
void find_conflicts(struct survey *survey);
bool in_conflict(struct group *group);
/* Whether replay would change anything of the node but the times of a directory. */
bool is_pending(const struct node *node);

#endif
