// SPDX-License-Identifier: GPL-2.0
#include "tools/rioctl/arguments.h"

static void (*print_help)(FILE *out);

void set_help(void (*print)(FILE *out))
{
	print_help = print;
}

void usage_error(const char *problem)
{
	if (problem)
		warnx("%s", problem);
	print_help(stderr);
	exit(EXIT_USAGE);
}

int next_option(int argc, char **argv, const struct option *options)
{
	int option;

	opterr = 0;
	option = getopt_long(argc, argv, ":", options, NULL);
	if (option != '?' && option != ':')
		return option;
	if (optopt == 'h' || !strcmp(argv[optind - 1], "--help")) {
		print_help(stdout);
		exit(EXIT_SUCCESS);
	}
	if (option == ':')
		warnx("%s needs a value", argv[optind - 1]);
	else if (optopt > ' ')
		warnx("unknown option '-%c'", optopt);
	else
		warnx("unknown option '%s'", argv[optind - 1]);
	usage_error(NULL);
}

bool parse_flag(int argc, char **argv, const char *name)
{
	const struct option options[] = { { name, no_argument, NULL, 1 }, {} };
	bool given = false;

	while (next_option(argc, argv, options) != -1)
		given = true;
	return given;
}

void expect_arguments(int argc, int least, int most)
{
	if (argc - optind < least)
		usage_error("too few arguments");
	if (argc - optind > most)
		usage_error("too many arguments");
}
