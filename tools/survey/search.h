/* SPDX-License-Identifier: GPL-2.0 */
/* One walk of the lower tree, for the objects that nothing else accounts for. */
#ifndef RIO_TOOLS_SURVEY_SEARCH_H
#define RIO_TOOLS_SURVEY_SEARCH_H

#include "tools/lower/lower.h"
#include "tools/plan/graph.h"

/*
 * Looks up every name that has the inode number of one of @wanted, and gives each node that
 * it finds a place and is_contained. It reorders @wanted.
 */
int search_tree(const struct lower *lower, struct node **wanted, size_t count);
/* Records @name in the directory @dir as the node's place. Fails silently, with errno set. */
int note_place(struct node *node, int dir, const char *name);

#endif
