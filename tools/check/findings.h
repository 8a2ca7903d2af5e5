/* SPDX-License-Identifier: GPL-2.0 */
/* The report of rioctl check. The checks only read, and need neither root nor the module. */
#ifndef RIO_TOOLS_CHECK_FINDINGS_H
#define RIO_TOOLS_CHECK_FINDINGS_H

#include "tools/lib/base.h"

/* The worst of them is the exit status, as monitoring systems expect it. */
enum level {
	LEVEL_OK = 0,
	LEVEL_WARNING = 1,
	LEVEL_ERROR = 2,
};

enum findings_style {
	FINDINGS_TABLE,
	FINDINGS_JSON,
	FINDINGS_REFUSALS,	/* only the errors, as warnings of another command; it needs no end */
};

void findings_begin(enum findings_style style);
/* @topic is a stable name. @remedy is NULL only for LEVEL_OK. */
void finding(enum level level, const char *topic, const char *remedy, const char *format, ...)
	__attribute__((__format__(printf, 4, 5)));
enum level findings_end(void);

#define passed(topic, ...)	finding(LEVEL_OK, topic, NULL, __VA_ARGS__)

#endif
