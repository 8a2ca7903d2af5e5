/* SPDX-License-Identifier: GPL-2.0 */
/* Writes JSON to standard output. A @key is NULL in an array and at the top. */
#ifndef RIO_TOOLS_LIB_JSON_H
#define RIO_TOOLS_LIB_JSON_H

#include "tools/lib/base.h"

/* @bracket is '{' or '[', and then '}' or ']'. */
void json_open(const char *key, char bracket);
void json_close(char bracket);
/* Bytes that are not UTF-8 become U+DC80 to U+DCFF, as in Python. NULL becomes null. */
void json_string(const char *key, const char *value);
void json_number(const char *key, int64_t value);
void json_bool(const char *key, bool value);

#endif
