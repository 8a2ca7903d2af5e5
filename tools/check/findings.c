// SPDX-License-Identifier: GPL-2.0
#include <stdarg.h>

#include "tools/check/findings.h"
#include "tools/lib/json.h"
#include "tools/lib/text.h"

static const char *const level_names[] = { "ok", "warning", "error" };
static enum level worst;
static enum findings_style style;

void findings_begin(enum findings_style chosen)
{
	style = chosen;
	if (style == FINDINGS_JSON) {
		json_open(NULL, '{');
		json_open("findings", '[');
	}
}

void finding(enum level level, const char *topic, const char *remedy, const char *format, ...)
{
	char message[PATH_MAX];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(message, sizeof(message), format, arguments);
	va_end(arguments);
	worst = MAX(worst, level);
	if (style == FINDINGS_REFUSALS) {
		if (level == LEVEL_ERROR)
			warnx("warning: a mount on this machine will be refused: %s; %s",
			      escaped(message).s, remedy);
		return;
	}
	if (style == FINDINGS_JSON) {
		json_open(NULL, '{');
		json_string("level", level_names[level]);
		json_string("topic", topic);
		json_string("message", message);
		json_string("remedy", remedy);
		json_close('}');
		return;
	}
	printf("%-8s %-11s %s\n", level_names[level], topic, escaped(message).s);
	if (remedy)
		printf("%-20s Remedy: %s\n", "", remedy);
}

enum level findings_end(void)
{
	static const char *const verdicts[] = {
		"Fit for Rio", "Fit for Rio, with warnings", "NOT fit for Rio"
	};

	if (style == FINDINGS_JSON) {
		json_close(']');
		json_string("level", level_names[worst]);
		json_close('}');
	} else {
		puts(verdicts[worst]);
	}
	return worst;
}
