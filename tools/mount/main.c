// SPDX-License-Identifier: GPL-2.0
/* mount.rio: replays what a crash left in the reserve, then mounts. */
#include <assert.h>
#include <sched.h>
#include <sys/statvfs.h>
#include <sys/utsname.h>
#include <sys/wait.h>

#include "tools/lib/fs_context.h"
#include "tools/lib/fstab.h"
#include "tools/lower/mount_lower.h"
#include "tools/mount/request.h"
#include "tools/recover/recovery.h"
#include "tools/reserve/cohort.h"
#include "tools/reserve/open.h"

#define POLLS_PER_SECOND	4

/* Even for the last mirror: without it the mount would be degraded, or refused. */
static void wait_for_reserve(const struct mount_request *request)
{
	for (unsigned int i = 0; i < request->reserve_wait * POLLS_PER_SECOND; i++) {
		if (!reserve_lacks_devices(request->reserves, request->reserve_count))
			return;
		if (!i)
			warnx("waiting up to %u s for the disks of reserve %s",
			      request->reserve_wait, request->reserves[0]);
		usleep(1000000 / POLLS_PER_SECOND);
	}
}

static int name_mirrors(int fs, const struct reserve *reserve)
{
	const struct rio_header *header = &reserve->leader->header;

	for (unsigned int i = 0; i < RIO_MAX_MIRRORS; i++) {
		const struct mirror *mirror = reserve_find_member(reserve, header->members[i]);

		if (le32toh(header->cohort) & 1U << i && mirror) {
			if (fs_set(fs, "reserve", mirror->device.path))
				return -1;
		} else if (header_has_member(header, i)) {
			warnx("warning: the reserve is degraded: mirror %s is missing or has failed",
			      uuid_text(header->members[i]).s);
		}
	}
	return 0;
}

static int prepare_reserve(const struct mount_request *request, int fs, const struct lower *lower)
{
	struct reserve reserve;
	int result;

	wait_for_reserve(request);
	if (reserve_open(&reserve, request->reserves, request->reserve_count, DEVICE_CLAIM)) {
		recovery_explain_missing(lower);
		return -1;
	}
	result = recover(&reserve, lower, RECOVER_ALL) ?: name_mirrors(fs, &reserve);
	if (reserve.report.outcome)
		report_save(&reserve.report, uuid_text(reserve.leader->header.uuid).s);
	reserve_close(&reserve);
	return result;
}

static int prepare(const struct mount_request *request, int fs, int private_mount)
{
	struct lower lower;
	int result;

	if (lower_open(&lower, request->source, private_mount))
		return -1;
	result = check_lower_mode(&lower) ?: prepare_reserve(request, fs, &lower);
	lower_close(&lower);
	return result;
}

static int create(const struct mount_request *request, int fs, const char *lower_path)
{
	return fs_set(fs, "lowerdir", lower_path) ?:
	       fs_command(fs, FSCONFIG_CMD_CREATE, request->source);
}

static int refuse_unknown_options(const struct mount_request *request)
{
	if (request->lower_options && !mnt_context_is_sloppy(request->context))
		return fail("unknown option '%s'; 'mount.rio --help' lists Rio's",
			    request->lower_options);
	return 0;
}

static int create_over_directory(const struct mount_request *request, int fs)
{
	return refuse_unknown_options(request) ?: prepare(request, fs, -1) ?:
	       create(request, fs, request->source);
}

/* The module wants a path, so a child gives the mount one that only it can see. */
static int create_in_hiding(const struct mount_request *request, int fs, int lower)
{
	pid_t child = fork();
	int status;

	if (!child) {
		if (unshare(CLONE_NEWNS) || mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) ||
		    move_mount(lower, "", AT_FDCWD, request->target, MOVE_MOUNT_F_EMPTY_PATH))
			err(EXIT_FAILURE, "cannot mount %s privately", request->source);
		_exit(create(request, fs, request->target) ? EXIT_FAILURE : EXIT_SUCCESS);
	}
	if (child < 0 || waitpid(child, &status, 0) < 0)
		return fail_errno("cannot mount %s privately", request->source);
	return status ? -1 : 0;
}

static int create_over_device(const struct mount_request *request, int fs)
{
	scoped_string options = NULL;
	scoped_fd lower = -1;

	/* SELinux checks an access against Rio's label and the lower one, so both get these. */
	options = formatted("%s,%s", request->lower_options ?: "", request->selinux_options ?: "");
	if (!request->nofsck &&
	    fsck_lower_device(request->source, mnt_context_is_verbose(request->context)))
		return -1;
	lower = mount_privately(request->source, options, mnt_context_is_sloppy(request->context));
	if (lower < 0)
		return -1;
	return prepare(request, fs, lower) ?: create_in_hiding(request, fs, lower);
}

static int configure(const struct mount_request *request, int fs)
{
	return fs_set_flags(fs, request->flags) ?:
	       fs_set_options(fs, request->rio_options, false) ?:
	       fs_set_options(fs, request->selinux_options, false);
}

static bool is_mounted_already(const struct mount_request *request)
{
	struct libmnt_table *table = mnt_new_table_from_file("/proc/self/mountinfo");
	struct libmnt_fs *fs = mnt_table_find_target(table, request->target, MNT_ITER_BACKWARD);
	bool found = fs && mnt_fs_match_fstype(fs, "rio") &&
		     mnt_fs_streq_srcpath(fs, request->source);

	mnt_unref_table(table);
	return found;
}

static int explain_missing_module(const struct mount_request *request)
{
	struct utsname system;

	uname(&system);
	warnx("Linux %s has no rio module, or refuses it; 'rioctl check' says what to do",
	      system.release);
	return fail("%s may be stale until it is mounted, or until 'rioctl recover %s %s' has replayed any dump, which needs no module",
		    request->source, request->reserves[0], request->source);
}

/* As a bind mount does, or covering a directory would lift them. */
static unsigned long inherited_flags(const char *source)
{
	struct statvfs fs;

	static_assert((int)ST_NOSUID == MS_NOSUID && (int)ST_NODEV == MS_NODEV &&
		      (int)ST_NOEXEC == MS_NOEXEC);
	return statvfs(source, &fs) ? 0 : fs.f_flag & (ST_NOSUID | ST_NODEV | ST_NOEXEC);
}

static int mount_anew(const struct mount_request *request)
{
	scoped_fd fs = -1, mount = -1;
	unsigned long flags = request->flags;
	struct stat source, target;

	if (stat(request->source, &source))
		return fail_errno("cannot use %s as the lower directory or device", request->source);
	if (stat(request->target, &target) || !S_ISDIR(target.st_mode))
		return fail("the mount point %s is not a directory; create it", request->target);
	if (is_mounted_already(request))
		return fail("%s is already mounted on %s", request->source, request->target);
	if (systemd_would_skip(request->target))
		return fail(SKIPPED_PROBLEM "; " SKIPPED_REMEDY, request->target);
	if (S_ISDIR(source.st_mode))
		flags |= inherited_flags(request->source);
	fs = fsopen("rio", FSOPEN_CLOEXEC);
	if (fs < 0 && errno == ENODEV)
		return explain_missing_module(request);
	if (fs < 0)
		return fail_errno("cannot mount Rio");
	if (fs_set(fs, "source", request->source) || configure(request, fs) ||
	    (S_ISBLK(source.st_mode) ? create_over_device : create_over_directory)(request, fs))
		return -1;
	mount = fsmount(fs, FSMOUNT_CLOEXEC, mount_attributes(flags));
	if (mount < 0 || move_mount(mount, "", AT_FDCWD, request->target, MOVE_MOUNT_F_EMPTY_PATH))
		return fail_errno("cannot mount on %s", request->target);
	return 0;
}

/* mount(8) repeats the options of fstab. The module checks that the reserve is the same. */
static int repeat_fixed_options(const struct mount_request *request, int fs)
{
	struct stat source;

	for (size_t i = 0; i < request->reserve_count; i++) {
		scoped_string path = realpath(request->reserves[i], NULL);

		if (path && fs_set(fs, "reserve", path))
			return -1;
	}
	if (stat(request->source, &source) || !S_ISBLK(source.st_mode))
		return refuse_unknown_options(request);
	if (request->lower_options)
		warnx("a remount leaves the lower device's options as they are: '%s'",
		      request->lower_options);
	return 0;
}

static int mount_again(const struct mount_request *request)
{
	scoped_fd fs = fspick(AT_FDCWD, request->target, FSPICK_CLOEXEC);
	struct mount_attr attributes = {
		.attr_set = mount_attributes(request->flags),
		.attr_clr = mount_attributes(~(unsigned long)(MS_NOATIME | MS_STRICTATIME)) |
			    MOUNT_ATTR__ATIME,
	};

	if (fs < 0)
		return fail("nothing is mounted on %s", request->target);
	if (repeat_fixed_options(request, fs) || configure(request, fs) ||
	    fs_command(fs, FSCONFIG_CMD_RECONFIGURE, request->target))
		return -1;
	if (mount_setattr(AT_FDCWD, request->target, 0, &attributes, sizeof(attributes)))
		return fail_errno("cannot remount %s", request->target);
	return 0;
}

int main(int argc, char **argv)
{
	static struct mount_request request;

	mount_request_parse(&request, argc, argv);
	if (request.nofail && !(request.flags & MS_REMOUNT) && access(request.source, F_OK) &&
	    errno == ENOENT)
		return MNT_EX_SUCCESS;
	if (!mnt_context_is_fake(request.context) &&
	    (request.flags & MS_REMOUNT ? mount_again : mount_anew)(&request))
		return MNT_EX_FAIL;
	/* Records options such as _netdev, unless -n was given. */
	mnt_context_set_syscall_status(request.context, 0);
	if (mnt_context_finalize_mount(request.context))
		warnx("warning: cannot record the user-space options of %s", request.target);
	if (mnt_context_is_verbose(request.context))
		printf("mount.rio: %s mounted on %s\n", request.source, request.target);
	return MNT_EX_SUCCESS;
}
