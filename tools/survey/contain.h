/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A handle can name anything on the file system, so each object must be shown to lie beneath
 * the lower directory before replay touches it: a directory by its parents, anything else by
 * a name that holds it. What does not is treated as if it did not exist.
 */
#ifndef RIO_TOOLS_SURVEY_CONTAIN_H
#define RIO_TOOLS_SURVEY_CONTAIN_H

#include "tools/survey/state.h"

int contain_directory(struct survey *survey, struct node *node, int fd);
/* For nodes that no entry holds. It reorders @nodes. */
int contain_files(struct survey *survey, struct node **nodes, size_t count);
/* Returns 1 if the label leads to @handle, 0 if not, or -1 with errno set if the disk fails. */
int follow_label(const struct lower *lower, struct node *node, const struct rio_ref *handle);

#endif
