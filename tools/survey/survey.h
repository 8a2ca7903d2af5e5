/* SPDX-License-Identifier: GPL-2.0 */
/* Compares a source's plan with the lower file system, and changes nothing. */
#ifndef RIO_TOOLS_SURVEY_SURVEY_H
#define RIO_TOOLS_SURVEY_SURVEY_H

#include "tools/survey/state.h"

/*
 * Plans, finds what exists and names each conflict. With @dump_wins, those that replay can
 * overwrite do not count. Call survey_free() whatever the result.
 */
int survey_lower(struct survey *survey, const struct source *source, const struct lower *lower,
		 const struct marker *marker, bool dump_wins);
void survey_free(struct survey *survey);

static inline bool survey_found_damage(const struct survey *survey)
{
	return plan_is_damaged(&survey->plan) || survey->may_lack_records;
}

#endif
