/* SPDX-License-Identifier: GPL-2.0 */
/* Parses the arguments of one of rioctl's commands. */
#ifndef RIO_TOOLS_RIOCTL_ARGUMENTS_H
#define RIO_TOOLS_RIOCTL_ARGUMENTS_H

#include <getopt.h>

#include "tools/lib/base.h"

#define EXIT_USAGE	2

/* Names the function that --help and usage errors call. */
void set_help(void (*print)(FILE *out));
/* As getopt_long(3), but a bad option or --help ends the program. */
int next_option(int argc, char **argv, const struct option *options);
/* For a command whose only option is --@name: whether it was given. */
bool parse_flag(int argc, char **argv, const char *name);
/* Ends the program unless that many arguments follow the options. */
void expect_arguments(int argc, int least, int most);
__attribute__((__noreturn__)) void usage_error(const char *problem);

static inline int exit_status(int result)
{
	return result ? EXIT_FAILURE : EXIT_SUCCESS;
}

#endif
