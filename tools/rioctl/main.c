// SPDX-License-Identifier: GPL-2.0
#include "tools/lib/version.h"
#include "tools/rioctl/arguments.h"
#include "tools/rioctl/commands.h"

static const struct command {
	const char *name;
	int (*run)(int argc, char **argv);
	const char *help;
} commands[] = {
	{ "format", cmd_format,
	  "  rioctl format [--force] DEVICE [MIRROR...]\n"
	  "      Make a reserve. --force overwrites a file system, a partition table, or a\n"
	  "      dump or a ring that has not been replayed.\n" },
	{ "identify", cmd_identify,
	  "  rioctl identify [--udev] DEVICE\n"
	  "      Print the UUID= of the reserve that DEVICE is a mirror of, as fstab wants it.\n" },
	{ "check", cmd_check,
	  "  rioctl check [--json] [DEVICE...]\n"
	  "      Say whether this machine, its mounts and these would-be reserves are fit.\n"
	  "      Exits with 0 if so, 1 after a warning and 2 after an error.\n" },
	{ "status", cmd_status,
	  "  rioctl status [--json] [MOUNT...]\n"
	  "      Show what is only in RAM, and the state of each reserve.\n" },
	{ "checkpoint", cmd_checkpoint,
	  "  rioctl checkpoint MOUNT...\n"
	  "      Commit every change to the lower file system.\n" },
	{ "inspect", cmd_inspect,
	  "  rioctl inspect [--json] RESERVE [MIRROR...]\n"
	  "      Show a reserve's mirrors, its dump, its ring and the files in them. Writes nothing.\n" },
	{ "recover", cmd_recover,
	  "  rioctl recover RESERVE [MIRROR...] LOWER\n"
	  "      Replay the dump, or else the ring, into LOWER, a directory or a device, as\n"
	  "      mounting would.\n"
	  "  rioctl recover --salvage RESERVE [MIRROR...] LOWER\n"
	  "      Replay what verifies and does not conflict, and give up the rest.\n"
	  "  rioctl recover --overwrite [--salvage] RESERVE [MIRROR...] LOWER\n"
	  "      Let the dump win its conflicts, and keep what it overwrites as NAME.~N~.\n"
	  "  rioctl recover --extract=DIR RESERVE [MIRROR...] [LOWER]\n"
	  "      Copy the files of the dump, or else of the ring, into the new directory DIR.\n"
	  "  rioctl recover --trust-ram [--salvage | --extract=DIR] RESERVE [MIRROR...] LOWER\n"
	  "      The same, but ignore the checksums that the crashed kernel took in RAM.\n"
	  "  rioctl recover --from-ring [--salvage | --extract=DIR] RESERVE [MIRROR...] LOWER\n"
	  "      Give up a damaged or missing dump for the ring. It costs what a power cut does.\n"
	  "  rioctl recover --discard RESERVE [MIRROR...] [LOWER]\n"
	  "      Give up the dump and the ring: all since the last checkpoint, even if fsynced.\n"
	  "  rioctl recover --forget LOWER\n"
	  "      Stop waiting for a reserve that is gone for good.\n" },
	{ "mirror", cmd_mirror,
	  "  rioctl mirror add [--force] RESERVE [MIRROR...] NEW\n"
	  "  rioctl mirror remove RESERVE [MIRROR...] OLD\n"
	  "  rioctl mirror replace [--force] RESERVE [MIRROR...] OLD NEW\n"
	  "      Change the mirrors of an unmounted reserve. OLD is a device or a member's UUID.\n" },
	{ "selftest", cmd_selftest,
	  "  rioctl selftest [--reset] DEVICE\n"
	  "      Check that safe sync can drive an unmounted reserve, and estimate a full dump.\n"
	  "      --reset runs its driver in place of the kernel's; the controller must be idle.\n" },
};

static const struct command *command;

static void print_help(FILE *out)
{
	fputs("Usage:\n", out);
	for (const struct command *each = commands; each < commands + ARRAY_SIZE(commands); each++)
		if (!command || command == each)
			fputs(each->help, out);
	if (!command)
		fputs("  rioctl --help | --version\n\n"
		      "RESERVE is a device, an image file or UUID=. Naming one device finds its mirrors.\n"
		      "The manual is rioctl(8).\n",
		      out);
}

int main(int argc, char **argv)
{
	int status;

	set_help(print_help);
	if (argc < 2)
		usage_error("no command given");
	if (!strcmp(argv[1], "--help") || !strcmp(argv[1], "-h")) {
		print_help(stdout);
		return EXIT_SUCCESS;
	}
	if (!strcmp(argv[1], "--version") || !strcmp(argv[1], "-V")) {
		print_version("rioctl");
		return EXIT_SUCCESS;
	}
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		if (!strcmp(argv[1], commands[i].name))
			command = &commands[i];
	if (!command) {
		warnx("unknown command '%s'", argv[1]);
		usage_error(NULL);
	}
	status = command->run(argc - 1, argv + 1);
	if (fflush(stdout) || ferror(stdout))
		errx(EXIT_FAILURE, "cannot write the output");
	return status;
}
