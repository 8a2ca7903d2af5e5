// SPDX-License-Identifier: GPL-2.0
#include "tools/lib/json.h"

static unsigned int depth;
static bool follows_value;

static void begin_value(const char *key)
{
	if (depth)
		printf("%s\n%*s", follows_value ? "," : "", 2 * depth, "");
	if (key)
		printf("\"%s\": ", key);
	follows_value = true;
}

void json_open(const char *key, char bracket)
{
	begin_value(key);
	putchar(bracket);
	depth++;
	follows_value = false;
}

void json_close(char bracket)
{
	depth--;
	if (follows_value)
		printf("\n%*s", 2 * depth, "");
	printf("%c%s", bracket, depth ? "" : "\n");
	follows_value = true;
}

/* Takes one character, or one byte that does not start a valid one. */
static uint32_t next_character(const unsigned char **text)
{
	static const uint32_t least[] = { 0, 0x80, 0x800, 0x10000 };
	const unsigned char *bytes = (*text)++;
	unsigned int more = (bytes[0] >= 0xc0) + (bytes[0] >= 0xe0) + (bytes[0] >= 0xf0);
	uint32_t code = bytes[0] & (0x7f >> more), invalid = 0xdc00 | bytes[0];

	if (!more)
		return bytes[0] < 0x80 ? code : invalid;
	for (unsigned int i = 1; i <= more; i++) {
		if ((bytes[i] & 0xc0) != 0x80)
			return invalid;
		code = code << 6 | (bytes[i] & 0x3f);
	}
	if (bytes[0] >= 0xf8 || code < least[more] || code > 0x10ffff ||
	    (code >= 0xd800 && code <= 0xdfff))
		return invalid;
	*text += more;
	return code;
}

void json_string(const char *key, const char *value)
{
	begin_value(key);
	if (!value) {
		fputs("null", stdout);
		return;
	}
	putchar('"');
	for (const unsigned char *text = (const void *)value; *text;) {
		uint32_t code = next_character(&text);

		if (code == '"' || code == '\\')
			printf("\\%c", code);
		else if (code >= ' ' && code <= '~')
			putchar(code);
		else if (code < 0x10000)
			printf("\\u%04x", code);
		else
			printf("\\u%04x\\u%04x", 0xd7c0 + (code >> 10), 0xdc00 | (code & 0x3ff));
	}
	putchar('"');
}

void json_number(const char *key, int64_t value)
{
	begin_value(key);
	printf("%" PRId64, value);
}

void json_bool(const char *key, bool value)
{
	begin_value(key);
	fputs(value ? "true" : "false", stdout);
}
