// SPDX-License-Identifier: GPL-2.0
#include <time.h>

#include "tools/lib/text.h"

struct text uuid_text(const uuid_t uuid)
{
	struct text text;

	uuid_unparse_lower(uuid, text.s);
	return text;
}

struct text size_text(uint64_t bytes)
{
	const char *unit = "KMGTPE";
	double value = bytes / 1024.0;
	struct text text;

	for (; value >= 1024; value /= 1024)
		unit++;
	if (bytes < 1024)
		snprintf(text.s, sizeof(text.s), "%" PRIu64 " B", bytes);
	else
		snprintf(text.s, sizeof(text.s), "%.1f %ciB", value, *unit);
	return text;
}

struct text time_text(int64_t seconds)
{
	time_t time = seconds;
	struct text text;
	struct tm tm;

	if (!localtime_r(&time, &tm) || !strftime(text.s, sizeof(text.s), "%F %T %Z", &tm))
		snprintf(text.s, sizeof(text.s), "@%" PRId64, seconds);
	return text;
}

struct long_text escaped(const char *name)
{
	struct long_text text;
	char *end = text.s;

	for (; *name && end + sizeof("\\xff") <= text.s + sizeof(text.s); name++) {
		unsigned char byte = *name;

		if (byte == '\\')
			end = stpcpy(end, "\\\\");
		else if (byte < ' ' || byte > '~')
			end += sprintf(end, "\\x%02x", byte);
		else
			*end++ = byte;
	}
	*end = '\0';
	return text;
}

static const char *shown_activity;
static unsigned int shown_percent;

void progress_show(const char *activity, uint64_t done, uint64_t total)
{
	unsigned int percent = done < total ? 100 * done / total : 100;

	if (activity == shown_activity && percent == shown_percent)
		return;
	shown_activity = activity;
	shown_percent = percent;
	/* The cursor goes back to the margin, so that a message overwrites the line. */
	if (isatty(STDERR_FILENO))
		fprintf(stderr, "\033[K%s: %u%%\r", activity, percent);
}

void progress_end(void)
{
	if (shown_activity && isatty(STDERR_FILENO))
		fputs("\033[K", stderr);
	shown_activity = NULL;
}
