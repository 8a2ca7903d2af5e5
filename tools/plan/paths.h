/* SPDX-License-Identifier: GPL-2.0 */
/* Paths for messages and for extracted copies. They are hints, and replay never follows them. */
#ifndef RIO_TOOLS_PLAN_PATHS_H
#define RIO_TOOLS_PLAN_PATHS_H

#include "tools/plan/graph.h"

/* The best path known, from the mount's root, to be freed. "?" stands for unknown directories. */
char *node_path(const struct node *node);
char *entry_path(const struct dir_entry *entry);

#endif
