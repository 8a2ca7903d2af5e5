/* SPDX-License-Identifier: GPL-2.0 */
/* The commands of rioctl. Each gets its own name as argv[0] and returns an exit status. */
#ifndef RIO_TOOLS_RIOCTL_H
#define RIO_TOOLS_RIOCTL_H

#include <getopt.h>

#include "base.h"

#define EXIT_USAGE	2

int cmd_check(int argc, char **argv);
int cmd_checkpoint(int argc, char **argv);
int cmd_format(int argc, char **argv);
int cmd_identify(int argc, char **argv);
int cmd_inspect(int argc, char **argv);
int cmd_mirror(int argc, char **argv);
int cmd_recover(int argc, char **argv);
int cmd_selftest(int argc, char **argv);
int cmd_status(int argc, char **argv);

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
