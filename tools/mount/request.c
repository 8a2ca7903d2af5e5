// SPDX-License-Identifier: GPL-2.0
#include <getopt.h>

#include "tools/lib/fstab.h"
#include "tools/lib/version.h"
#include "tools/mount/request.h"
#include "tools/reserve/name.h"

#define BOOT_WAIT_SECONDS	30
#define MAX_WAIT_SECONDS	86400

static const char help[] =
	"Usage: mount -t rio -o reserve=DEVICE[,OPTION...] LOWER MOUNTPOINT\n"
	"       mount.rio LOWER MOUNTPOINT [-fnrsvw] [-N NAMESPACE] [-o OPTIONS]\n"
	"       mount.rio --help | --version\n\n"
	"Replays the reserve's dump, or else its ring, and mounts Rio. LOWER is a\n"
	"directory, or a device to mount privately with the options that are not Rio's.\n\n"
	"  reserve=DEVICE|UUID=...  the reserve; naming one mirror finds the others\n"
	"  reserve_wait=SECONDS     how long to wait for its disks (30 under systemd, else 0)\n"
	"  checkpoint=SECONDS       how long a change may be absent from LOWER (30; 0: no limit)\n"
	"  log_interval=SECONDS     how long it may be in RAM only (1; 0: until a checkpoint)\n"
	"  max_dirty=SIZE           most data that may be absent from LOWER\n"
	"  fsync=memory|disk        disk makes fsync survive a power cut as well\n"
	"  noprotect                do not write-protect dirty pages\n"
	"  nofsck                   do not check a lower device first\n\n"
	"The manual is mount.rio(8).\n";

static __attribute__((__noreturn__)) void usage_error(void)
{
	fputs(help, stderr);
	exit(MNT_EX_USAGE);
}

static void parse_arguments(struct libmnt_context *context, int argc, char **argv)
{
	static const struct option options[] = {
		{ "help", no_argument, NULL, 'h' },
		{ "version", no_argument, NULL, 'V' },
		{}
	};
	int option;

	while ((option = getopt_long(argc, argv, "fhnN:o:rst:vVw", options, NULL)) != -1) {
		if (option == 'h') {
			fputs(help, stdout);
			exit(MNT_EX_SUCCESS);
		}
		if (option == 'V') {
			print_version("mount.rio");
			exit(MNT_EX_SUCCESS);
		}
		if (option == '?' || mnt_context_helper_setopt(context, option, optarg))
			usage_error();
	}
	if (argc - optind != 2 || mnt_context_set_source(context, argv[optind]) ||
	    mnt_context_set_target(context, argv[optind + 1]) ||
	    mnt_context_set_fstype(context, "rio"))
		usage_error();
}

static bool is_among(const char *name, const char *const *names)
{
	while (*names && strcmp(name, *names))
		names++;
	return *names;
}

static bool is_for_module(const char *name)
{
	return is_among(name, (const char *const[]){
		"checkpoint", "log_interval", "max_dirty", "fsync", "noprotect", NULL });
}

static bool is_for_selinux(const char *name)
{
	return is_among(name, (const char *const[]){
		"context", "fscontext", "defcontext", "rootcontext", "seclabel", NULL });
}

static void add_reserve(struct mount_request *request, const char *value)
{
	char *name = reserve_name(value ?: "");

	if (!name)
		exit(MNT_EX_USAGE);
	*APPEND(request->reserves, request->reserve_count) = name;
}

static unsigned int parse_wait(const char *value)
{
	unsigned long seconds = strtoul(value, NULL, 10);

	if (!*value || value[strspn(value, "0123456789")] || seconds > MAX_WAIT_SECONDS)
		errx(MNT_EX_USAGE, "reserve_wait=%s: give whole seconds, from 0 to %d", value,
		     MAX_WAIT_SECONDS);
	return seconds;
}

/* systemd waits for a mount's source, but cannot know of the other disks that it needs. */
static unsigned int default_wait(void)
{
	const char *started = getenv("SYSTEMD_EXEC_PID");

	return started && atoi(started) == getppid() ? BOOT_WAIT_SECONDS : 0;
}

static void sort_option(struct mount_request *request, const char *name, const char *value)
{
	char **list = is_for_module(name) ? &request->rio_options : &request->lower_options;

	if (is_for_selinux(name))
		list = &request->selinux_options;
	if (!strcmp(name, "reserve"))
		add_reserve(request, value);
	else if (!strcmp(name, "reserve_wait"))
		request->reserve_wait = parse_wait(value ?: "");
	else if (!strcmp(name, "nofsck") && !value)
		request->nofsck = true;
	else if (mnt_optstr_append_option(list, name, value))
		must(NULL);
}

static void sort_options(struct mount_request *request, const char *all)
{
	scoped_string options = NULL;
	char *rest, *name, *value;
	size_t name_size, value_size;

	if (all && mnt_split_optstr(all, NULL, NULL, &options, 0, 0))
		errx(MNT_EX_USAGE, "cannot parse the options '%s'", all);
	for (rest = options;
	     rest && !mnt_optstr_next_option(&rest, &name, &name_size, &value, &value_size);) {
		scoped_string name_copy = must(strndup(name, name_size));
		scoped_string value_copy = value ? must(strndup(value, value_size)) : NULL;

		sort_option(request, name_copy, value_copy);
	}
}

static void refuse_without_reserve(const struct mount_request *request)
{
	if (request->lower_options)
		warnx("'%s' is no option of Rio's", request->lower_options);
	errx(MNT_EX_USAGE, "no reserve given; make one with 'rioctl format DEVICE' and add -o reserve=DEVICE");
}

void mount_request_parse(struct mount_request *request, int argc, char **argv)
{
	struct libmnt_context *context = must(mnt_new_context());
	struct libmnt_fs *fs;

	*request = (struct mount_request){ .context = context, .reserve_wait = default_wait() };
	/*
	 * Otherwise libmount opens the file system type while it prepares, and
	 * a missing module looks like a mistake in the options.
	 */
	setenv("LIBMOUNT_FORCE_MOUNT2", "always", true);
	if (mnt_context_init_helper(context, MNT_ACT_MOUNT, 0))
		errx(MNT_EX_SOFTWARE, "cannot initialise libmount");
	parse_arguments(context, argc, argv);
	if (geteuid())
		errx(MNT_EX_USAGE, "only root can mount Rio");
	fs = mnt_context_get_fs(context);
	sort_options(request, mnt_fs_get_options(fs));
	request->nofail = has_option(fs, "nofail");
	if (mnt_context_prepare_mount(context) || mnt_context_get_mflags(context, &request->flags))
		errx(MNT_EX_USAGE, "cannot find %s, or cannot parse the options", argv[optind]);
	request->source = mnt_context_get_source(context);
	request->target = mnt_context_get_target(context);
	if (!request->reserve_count && !(request->flags & MS_REMOUNT))
		refuse_without_reserve(request);
	if (!mnt_context_switch_target_ns(context))
		err(MNT_EX_SYSERR, "cannot enter the mount namespace");
}
