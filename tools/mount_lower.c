// SPDX-License-Identifier: GPL-2.0
#include <blkid/blkid.h>
#include <glob.h>
#include <sys/ioctl.h>

#include "fs_context.h"
#include "mount_lower.h"

#include <linux/btrfs.h>
#include <linux/magic.h>

#define SUPPORTED	"Rio needs ext4, XFS or btrfs"

static int check_unused(const char *device)
{
	scoped_fd fd = open(device, O_RDONLY | O_EXCL | O_CLOEXEC);

	if (fd >= 0)
		return 0;
	if (errno == EBUSY)
		return fail("%s is mounted or in use; unmount it, or name a directory on it instead",
			    device);
	return fail_errno("cannot open %s", device);
}

static int open_its_type(const char *device)
{
	blkid_probe probe = blkid_new_probe_from_filename(device);
	const char *type;
	int fs = -1;

	if (!probe || blkid_do_safeprobe(probe) ||
	    blkid_probe_lookup_value(probe, "TYPE", &type, NULL)) {
		warnx("%s holds no file system; " SUPPORTED, device);
	} else if (strcmp(type, "ext4") && strcmp(type, "xfs") && strcmp(type, "btrfs")) {
		warnx("%s holds %s; " SUPPORTED, device, type);
	} else {
		fs = fsopen(type, FSOPEN_CLOEXEC);
		if (fs < 0)
			warn("this kernel cannot mount %s", type);
	}
	blkid_free_probe(probe);
	return fs;
}

int mount_privately(const char *device, const char *options, bool sloppy)
{
	scoped_fd fs = check_unused(device) ?: open_its_type(device);
	int mount;

	if (fs < 0 || fs_set(fs, "source", device) || fs_set_options(fs, options, sloppy) ||
	    fs_command(fs, FSCONFIG_CMD_CREATE, device))
		return -1;
	mount = fsmount(fs, FSMOUNT_CLOEXEC, 0);
	return mount < 0 ? fail_errno("cannot mount %s", device) : mount;
}

static bool is_nonzero(const char *path)
{
	scoped_fd fd = open(path, O_RDONLY | O_CLOEXEC);
	char first;

	return read(fd, &first, 1) == 1 && first != '0';
}

static bool has_qgroup_limits(const struct lower *lower)
{
	struct btrfs_ioctl_fs_info_args info = {};
	char pattern[PATH_MAX];
	bool limited = false;
	glob_t limits;

	if (ioctl(lower->root, BTRFS_IOC_FS_INFO, &info))
		return false;
	snprintf(pattern, sizeof(pattern), "/sys/fs/btrfs/%s/qgroups/*/max_*",
		 uuid_text(info.fsid).s);
	if (!glob(pattern, GLOB_NOSORT, NULL, &limits))
		for (size_t i = 0; i < limits.gl_pathc && !limited; i++)
			limited = is_nonzero(limits.gl_pathv[i]);
	globfree(&limits);
	return limited;
}

int check_lower_mode(const struct lower *lower)
{
	if (lower->type == EXT4_SUPER_MAGIC && !lower_ext4_journal(lower))
		return fail("%s is ext4 without a journal, which commits in no order; add one with 'tune2fs -O has_journal'",
			    lower->name);
	if (lower->type == BTRFS_SUPER_MAGIC && has_qgroup_limits(lower))
		return fail("%s is btrfs with qgroup limits, which Rio cannot account for; lift them with 'btrfs qgroup limit none'",
			    lower->name);
	return 0;
}
