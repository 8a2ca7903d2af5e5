// SPDX-License-Identifier: GPL-2.0
/* rio-workload: random file operations whose result can be checked after a crash. */
#include <ctype.h>
#include <err.h>
#include <errno.h>
#include <getopt.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "commands.h"

static const char usage[] =
	"usage: rio-workload run [OPTION]... TREE START TRACE\n"
	"       rio-workload check [OPTION]... TREE START TRACE\n"
	"       rio-workload operations\n"
	"\n"
	"run saves the state of the directory TREE in the file START, then changes TREE at\n"
	"random and reports each step to TRACE, a file or port:NUMBER. check compares TREE\n"
	"with what those steps must have left. Exit status: 0 intact, 1 corrupt, 2 trouble.\n"
	"\n"
	"  --seed N         default 1\n"
	"  --workers N      processes, from 1 to 8; default 4\n"
	"  --steps N        stop after this many; default never\n"
	"  --only LIST      use these operations, separated by commas; default all\n"
	"  --without LIST   leave these out\n"
	"  --outside FILE   the file, outside TREE, that the commit operation syncs\n"
	"  --durable        sync each change to contents or names before reporting it\n"
	"  --unsynced N     with --durable, leave N percent of the changes to contents unsynced\n"
	"  --on-disk        let a step in flight be torn as ext4 tears it\n"
	"  --early-holes    let a punch in flight have zeroed only its whole pages\n"
	"  --verbose        list the finished steps\n";

static uint64_t parse_number(const char *option, const char *text, uint64_t least, uint64_t most)
{
	uint64_t number;
	char *end;

	errno = 0;
	number = strtoull(text, &end, 10);
	if (!isdigit((unsigned char)*text) || *end || errno || number < least || number > most)
		errx(STATUS_TROUBLE, "--%s takes a number from %" PRIu64 " to %" PRIu64, option,
		     least, most);
	return number;
}

static uint64_t op_bit(const char *name)
{
	unsigned int number;

	if (!op_by_name(name, &number))
		errx(STATUS_TROUBLE, "no operation \"%s\"; \"rio-workload operations\" lists them",
		     name);
	return 1ULL << number;
}

static uint64_t parse_ops(char *list)
{
	uint64_t ops = 0;

	for (const char *name = strtok(list, ","); name; name = strtok(NULL, ","))
		ops |= op_bit(name);
	return ops;
}

static uint64_t all_ops(void)
{
	unsigned int count = 0;

	while (op_by_number(count))
		count++;
	return (1ULL << count) - 1;
}

static void __attribute__((__noreturn__)) bad_usage(void)
{
	fputs(usage, stderr);
	exit(STATUS_TROUBLE);
}

static void parse_options(struct arguments *arguments, int argc, char **argv)
{
	static const struct option options[] = {
		{ "seed", required_argument, NULL, 's' },
		{ "workers", required_argument, NULL, 'w' },
		{ "steps", required_argument, NULL, 'n' },
		{ "only", required_argument, NULL, 'o' },
		{ "without", required_argument, NULL, 'x' },
		{ "outside", required_argument, NULL, 'f' },
		{ "durable", no_argument, NULL, 'd' },
		{ "unsynced", required_argument, NULL, 'u' },
		{ "on-disk", no_argument, NULL, 'k' },
		{ "early-holes", no_argument, NULL, 'e' },
		{ "verbose", no_argument, NULL, 'v' },
		{ "help", no_argument, NULL, 'h' },
		{}
	};
	struct settings *settings = &arguments->settings;
	uint64_t without = 0;
	int option;

	while ((option = getopt_long(argc, argv, "", options, NULL)) != -1) {
		switch (option) {
		case 's':
			settings->seed = parse_number("seed", optarg, 0, UINT64_MAX);
			break;
		case 'w':
			settings->workers = parse_number("workers", optarg, 1, MAX_WORKERS);
			break;
		case 'n':
			arguments->steps = parse_number("steps", optarg, 0, UINT64_MAX);
			break;
		case 'o':
			settings->ops = parse_ops(optarg);
			break;
		case 'x':
			without |= parse_ops(optarg);
			break;
		case 'f':
			arguments->outside = optarg;
			break;
		case 'd':
			arguments->durable = true;
			break;
		case 'u':
			arguments->unsynced_percent = parse_number("unsynced", optarg, 0, 100);
			break;
		case 'k':
			arguments->on_disk = true;
			break;
		case 'e':
			arguments->early_holes = true;
			break;
		case 'v':
			arguments->verbose = true;
			break;
		case 'h':
			fputs(usage, stdout);
			exit(EXIT_SUCCESS);
		default:
			bad_usage();
		}
	}
	if (arguments->unsynced_percent && !arguments->durable)
		errx(STATUS_TROUBLE, "--unsynced counts only with --durable");
	settings->ops &= ~(without | (arguments->outside ? 0 : op_bit("commit")));
	if (!settings->ops)
		errx(STATUS_TROUBLE, "no operation is left; commit counts only with --outside");
}

int main(int argc, char **argv)
{
	struct arguments arguments = {
		.settings = { .seed = 1, .workers = 4, .ops = all_ops() },
		.steps = UINT64_MAX,
	};

	parse_options(&arguments, argc, argv);
	argc -= optind;
	argv += optind;
	if (argc == 1 && !strcmp(argv[0], "operations")) {
		for (unsigned int number = 0; op_by_number(number); number++)
			puts(op_by_number(number)->name);
		return EXIT_SUCCESS;
	}
	if (argc != 4)
		bad_usage();
	arguments.tree = argv[1];
	arguments.start = argv[2];
	arguments.trace = argv[3];
	if (!strcmp(argv[0], "run"))
		return command_run(&arguments);
	if (!strcmp(argv[0], "check"))
		return command_check(&arguments);
	bad_usage();
}
