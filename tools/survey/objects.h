/* SPDX-License-Identifier: GPL-2.0 */
/* Finds the nodes that a handle leads to. */
#ifndef RIO_TOOLS_SURVEY_OBJECTS_H
#define RIO_TOOLS_SURVEY_OBJECTS_H

#include "tools/survey/state.h"

int find_old_nodes(struct survey *survey);
/* Finds the born nodes that reached the disk before the crash, or that a replay has made. */
int find_born_nodes(struct survey *survey);

#endif
