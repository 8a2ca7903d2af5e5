/* SPDX-License-Identifier: GPL-2.0 */
#ifndef WORKLOAD_SCAN_H
#define WORKLOAD_SCAN_H

#include "model.h"

/*
 * Reads the tree at @path into an empty model. Prints whatever cannot be read,
 * contradicts itself or cannot be the workload's, and returns how many there are.
 */
unsigned int scan_tree(struct model *model, const char *path);

/* Appends "/" and the name, with odd bytes escaped, to a path for messages. */
void path_append(char path[PATH_MAX], const char *name);

#endif
