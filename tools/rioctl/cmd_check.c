// SPDX-License-Identifier: GPL-2.0
/* rioctl check. */
#include "tools/check/disks.h"
#include "tools/check/findings.h"
#include "tools/check/machine.h"
#include "tools/check/usage.h"
#include "tools/rioctl/arguments.h"
#include "tools/rioctl/commands.h"

int cmd_check(int argc, char **argv)
{
	bool json = parse_flag(argc, argv, "json");
	const struct mounts *mounts = find_mounts(NULL, 0);

	findings_begin(json ? FINDINGS_JSON : FINDINGS_TABLE);
	check_machine();
	check_kdump(mounts);
	check_fstab(mounts);
	check_mounts(mounts);
	for (int i = optind; i < argc; i++)
		check_reserve_device(argv[i]);
	return findings_end();
}
