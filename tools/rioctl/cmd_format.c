// SPDX-License-Identifier: GPL-2.0
/* rioctl format, rioctl identify and rioctl mirror. */
#include "tools/check/disks.h"
#include "tools/check/findings.h"
#include "tools/lib/text.h"
#include "tools/recover/format.h"
#include "tools/reserve/open.h"
#include "tools/rioctl/arguments.h"
#include "tools/rioctl/commands.h"

/* It is no error, because the device or the image may be meant for a virtual machine. */
static void warn_if_unfit(char *const *devices, int count)
{
	fflush(stdout);
	findings_begin(FINDINGS_REFUSALS);
	for (int i = 0; i < count; i++)
		check_reserve_device(devices[i]);
}

int cmd_format(int argc, char **argv)
{
	bool force = parse_flag(argc, argv, "force");
	uint8_t uuid[UUID_SIZE];

	expect_arguments(argc, 1, INT_MAX);
	if (format_reserve(argv + optind, argc - optind, force, uuid))
		return EXIT_FAILURE;
	printf("Formatted a reserve of %d mirror%s; mount with reserve=UUID=%s\n",
	       argc - optind, PLURAL(argc - optind), uuid_text(uuid).s);
	warn_if_unfit(argv + optind, argc - optind);
	return EXIT_SUCCESS;
}

int cmd_identify(int argc, char **argv)
{
	bool udev = parse_flag(argc, argv, "udev");
	struct mirror mirror;
	struct text uuid;

	expect_arguments(argc, 1, 1);
	if (device_open(&mirror.device, argv[optind], DEVICE_READ))
		return exit_status(udev || device_explain(argv[optind]));
	mirror_read_header(&mirror);
	if (mirror.status <= HEADER_DAMAGED && !udev)
		mirror_explain(&mirror);
	device_close(&mirror.device);
	if (mirror.status <= HEADER_DAMAGED)
		return EXIT_FAILURE;
	uuid = uuid_text(mirror.header.uuid);
	if (udev)
		printf("ID_FS_TYPE=rio_reserve\nID_FS_USAGE=other\nID_FS_UUID=%s\nID_FS_UUID_ENC=%s\n",
		       uuid.s, uuid.s);
	else
		printf(UUID_PREFIX "%s\n", uuid.s);
	return EXIT_SUCCESS;
}

/* An absent mirror can be named only by its UUID. */
static int find_member(const char *name, uint8_t *member)
{
	struct mirror mirror;

	if (!uuid_parse(name, member))
		return 0;
	if (device_open(&mirror.device, name, DEVICE_READ))
		return fail_errno("name a missing mirror by the UUID that 'rioctl inspect' shows: %s",
				  name);
	mirror_read_header(&mirror);
	memcpy(member, mirror.header.member, UUID_SIZE);
	if (mirror.status != HEADER_GOOD)
		warnx("%s has no usable header; name the mirror by the UUID that 'rioctl inspect' shows",
		      name);
	device_close(&mirror.device);
	return mirror.status == HEADER_GOOD ? 0 : -1;
}

int cmd_mirror(int argc, char **argv)
{
	bool force = parse_flag(argc, argv, "force");
	const char *action = optind < argc ? argv[optind++] : "";
	bool adds = !strcmp(action, "add") || !strcmp(action, "replace");
	bool drops = !strcmp(action, "remove") || !strcmp(action, "replace");
	int names = argc - optind - adds - drops, result;
	uint8_t member[UUID_SIZE], unused[UUID_SIZE];
	struct reserve reserve;

	if (!adds && !drops)
		usage_error("say add, remove or replace");
	expect_arguments(argc, 1 + adds + drops, INT_MAX);
	if (drops && find_member(argv[optind + names], member))
		return EXIT_FAILURE;
	/* A mirror that is named by its device is opened too, to be erased. */
	if (drops && uuid_parse(argv[optind + names], unused))
		names++;
	if (reserve_open(&reserve, argv + optind, names, DEVICE_CLAIM))
		return EXIT_FAILURE;
	result = change_mirrors(&reserve, drops ? member : NULL, adds ? argv[argc - 1] : NULL, force);
	reserve_close(&reserve);
	if (!result && adds)
		warn_if_unfit(argv + argc - 1, 1);
	return exit_status(result);
}
