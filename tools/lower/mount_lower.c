// SPDX-License-Identifier: GPL-2.0
#include <blkid/blkid.h>
#include <glob.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/wait.h>

#include "tools/lib/fs_context.h"
#include "tools/lib/sysfs.h"
#include "tools/lower/mount_lower.h"

#include <linux/btrfs.h>
#include <linux/magic.h>

/* Features that only the superblock shows: the byte that holds each, and its bit. */
#define EXT4_BIGALLOC_BYTE	(1024 + 0x65)
#define EXT4_BIGALLOC_BIT	0x02
#define XFS_ASCII_CI_BYTE	100
#define XFS_ASCII_CI_BIT	0x40

#define E2FSCK			"/sbin/e2fsck"
#define FSCK_UNCORRECTED	4
#define FSCK_FAILED		8
#define FSCK_CANCELLED		32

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

/* Empty if it holds no file system. */
static struct text probe_type(const char *device)
{
	blkid_probe probe = blkid_new_probe_from_filename(device);
	struct text type = {};
	const char *found;

	if (probe && !blkid_do_safeprobe(probe) &&
	    !blkid_probe_lookup_value(probe, "TYPE", &found, NULL))
		snprintf(type.s, sizeof(type.s), "%s", found);
	blkid_free_probe(probe);
	return type;
}

static bool is_supported(const char *type)
{
	return !strcmp(type, "ext4") || !strcmp(type, "xfs") || !strcmp(type, "btrfs");
}

bool can_be_lower(const char *path)
{
	struct stat st;

	return !stat(path, &st) &&
	       (S_ISDIR(st.st_mode) || (S_ISBLK(st.st_mode) && is_supported(probe_type(path).s)));
}

/* Returns its wait status, or -1. */
static int run_e2fsck(const char *device, int output)
{
	pid_t child = fork();
	int status;

	if (!child) {
		dup2(output, STDOUT_FILENO);
		execl(E2FSCK, "e2fsck", "-p", "--", device, NULL);
		warn("warning: cannot check %s with " E2FSCK, device);
		_exit(FSCK_FAILED);
	}
	if (child < 0 || waitpid(child, &status, 0) < 0)
		return fail_errno("cannot check %s", device);
	return status;
}

static void show_output(int output)
{
	char text[4096];
	ssize_t size;

	lseek(output, 0, SEEK_SET);
	while ((size = read(output, text, sizeof(text))) > 0)
		fwrite(text, 1, size, stderr);
}

/* XFS and btrfs check themselves as they mount; their fsck programs do nothing. */
int fsck_lower_device(const char *device, bool verbose)
{
	scoped_fd output = memfd_create("e2fsck", MFD_CLOEXEC);
	int status;

	if (check_unused(device))
		return -1;
	if (strcmp(probe_type(device).s, "ext4"))
		return 0;
	status = run_e2fsck(device, output);
	if (status || verbose)
		show_output(output);
	if (status < 0)
		return -1;
	if (!WIFEXITED(status) || WEXITSTATUS(status) & (FSCK_UNCORRECTED | FSCK_CANCELLED))
		return fail("%s did not pass its check; run 'e2fsck %s', or mount with nofsck. Any dump is kept",
			    device, device);
	return 0;
}

static int open_its_type(const char *device)
{
	struct text type = probe_type(device);
	int fs;

	if (!is_supported(type.s))
		return fail("%s holds %s; Rio needs ext4, XFS or btrfs", device,
			    type.s[0] ? type.s : "no file system");
	fs = fsopen(type.s, FSOPEN_CLOEXEC);
	return fs < 0 ? fail_errno("this kernel cannot mount %s", type.s) : fs;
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
			limited = strtoull(read_value("%s", limits.gl_pathv[i]).s, NULL, 10);
	globfree(&limits);
	return limited;
}

int check_lower_mode(const struct lower *lower)
{
	if (!lower_ext4_journal(lower))
		return fail("%s is ext4 without a journal, which commits in no order; add one with 'tune2fs -O has_journal'",
			    lower->name);
	if (lower->type == EXT4_SUPER_MAGIC &&
	    lower_superblock_has(lower, EXT4_BIGALLOC_BYTE, EXT4_BIGALLOC_BIT))
		return fail("%s is ext4 with bigalloc, whose clusters Rio cannot account for; use a file system made without it",
			    lower->name);
	if (lower->type == XFS_SUPER_MAGIC &&
	    lower_superblock_has(lower, XFS_ASCII_CI_BYTE, XFS_ASCII_CI_BIT))
		return fail("%s is XFS with ascii-ci, where one file has many spellings; use a file system made without it",
			    lower->name);
	if (lower->type == BTRFS_SUPER_MAGIC && has_qgroup_limits(lower))
		return fail("%s is btrfs with qgroup limits, which Rio cannot account for; lift them with 'btrfs qgroup limit none'",
			    lower->name);
	return 0;
}
