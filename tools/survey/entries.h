/* SPDX-License-Identifier: GPL-2.0 */
/* Finds out what each entry holds, and which born nodes are recognised only by their names. */
#ifndef RIO_TOOLS_SURVEY_ENTRIES_H
#define RIO_TOOLS_SURVEY_ENTRIES_H

#include "tools/survey/state.h"

int look_up_entries(struct survey *survey);

/*
 * Whether the object @fd is what replay makes for @node before it has recorded it: empty,
 * root's, and without permissions. No user can have made or opened such an object.
 */
bool is_blank_for(const struct node *node, int fd, const struct stat *st);

#endif
