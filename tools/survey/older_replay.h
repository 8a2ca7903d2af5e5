/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Takes over a replay that Rio 0.1 left unfinished. That replay applied one step after
 * another, advanced the marker after each, and kept no birth list. So an object that it made
 * is known only by the name that it has after the marker's step, or after the next one.
 */
#ifndef RIO_TOOLS_SURVEY_OLDER_REPLAY_H
#define RIO_TOOLS_SURVEY_OLDER_REPLAY_H

#include "tools/survey/state.h"

bool older_replay_has_begun(const struct survey *survey);
/* The born node, if any, that such a replay has left in @entry as the object @st. */
struct node *older_replay_node(const struct survey *survey, const struct dir_entry *entry,
			       const struct stat *st);

#endif
