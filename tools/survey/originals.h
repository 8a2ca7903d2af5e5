/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A whole old version of a file is worth more than part of a new one. So where a damaged dump
 * would rename a file that may lack pages over an old one, the old file keeps the name and the
 * new one gets another beside it. The changes around them go ahead.
 */
#ifndef RIO_TOOLS_SURVEY_ORIGINALS_H
#define RIO_TOOLS_SURVEY_ORIGINALS_H

#include "tools/survey/state.h"

/* Adds the other names to the plan, so that they are looked up with the rest. */
void originals_prepare(struct survey *survey);
/* Changes what the entries want, once it is known which old files are still there. */
int originals_keep(struct survey *survey);
/* Names the old files that a replay has kept. */
void originals_report(const struct survey *survey);

#endif
