// SPDX-License-Identifier: GPL-2.0
/* rioctl status and rioctl checkpoint: the commands for a mounted Rio. */
#include <fcntl.h>
#include <libmount/libmount.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "json.h"
#include "rioctl.h"
#include "sysfs.h"
#include "text.h"

static struct value mount_value(struct libmnt_fs *fs, const char *name)
{
	dev_t device = mnt_fs_get_devno(fs);

	return read_value(RIO_SYSFS "/%u:%u/%s", major(device), minor(device), name);
}

static int64_t read_number(struct libmnt_fs *fs, const char *name)
{
	return strtoll(mount_value(fs, name).s, NULL, 10);
}

struct mirror_line {
	char device[256];
	char driver[32];
	char state[32];
};

static bool next_mirror(const char **text, struct mirror_line *line)
{
	int length;

	if (sscanf(*text, "%255s %31s %31s%n", line->device, line->driver, line->state, &length) < 3)
		return false;
	*text += length;
	return true;
}

static bool is_degraded(const char *mirrors)
{
	struct mirror_line line;

	while (next_mirror(&mirrors, &line))
		if (strcmp(line.state, "ok"))
			return true;
	return false;
}

static void print_mount(struct libmnt_fs *fs)
{
	struct value mirrors = mount_value(fs, "mirrors");
	int64_t time = read_number(fs, "checkpoint_time"), error = read_number(fs, "error");
	struct mirror_line line;

	printf("\n%s, over %s\n", escaped(mnt_fs_get_target(fs)).s,
	       escaped(mnt_fs_get_source(fs) ?: "?").s);
	printf("  Only in RAM:      %s of at most %s, the oldest for %" PRId64 " s\n",
	       size_text(read_number(fs, "dirty_bytes")).s,
	       size_text(read_number(fs, "max_dirty_bytes")).s, read_number(fs, "dirty_seconds"));
	printf("  Reserve:          %s, room for %s%s\n", mount_value(fs, "uuid").s,
	       size_text(read_number(fs, "reserve_bytes")).s,
	       is_degraded(mirrors.s) ? ", DEGRADED" : "");
	for (const char *text = mirrors.s; next_mirror(&text, &line);)
		printf("  Mirror:           %s %s %s\n", line.device, line.driver, line.state);
	if (read_number(fs, "write_through"))
		puts("  Writing through:  every change waits for the lower file system");
	printf("  Checkpoints:      %" PRId64 "%s%s\n", read_number(fs, "checkpoints"),
	       time ? ", the last on " : "", time ? time_text(time).s : "");
	if (error)
		printf("  Checkpoint error: %s\n", strerror(llabs(error)));
	printf("  Fsyncs absorbed:  %" PRId64 "\n", read_number(fs, "fsyncs_absorbed"));
	printf("  Writer waits:     %" PRId64 "\n", read_number(fs, "throttles"));
}

static void json_mount(struct libmnt_fs *fs)
{
	static const char *const numbers[] = {
		"dirty_bytes", "dirty_seconds", "max_dirty_bytes", "reserve_bytes", "checkpoints",
		"checkpoint_time", "error", "fsyncs_absorbed", "throttles", "marker_writes",
	};
	struct value mirrors = mount_value(fs, "mirrors");
	struct mirror_line line;

	json_open(NULL, '{');
	json_string("target", mnt_fs_get_target(fs));
	json_string("source", mnt_fs_get_source(fs));
	json_string("options", mnt_fs_get_fs_options(fs));
	json_string("uuid", mount_value(fs, "uuid").s);
	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++)
		json_number(numbers[i], read_number(fs, numbers[i]));
	json_bool("write_through", read_number(fs, "write_through"));
	json_bool("degraded", is_degraded(mirrors.s));
	json_open("mirrors", '[');
	for (const char *text = mirrors.s; next_mirror(&text, &line);) {
		json_open(NULL, '{');
		json_string("device", strcmp(line.device, "-") ? line.device : NULL);
		json_string("driver", strcmp(line.driver, "-") ? line.driver : NULL);
		json_string("state", line.state);
		json_close('}');
	}
	json_close(']');
	json_close('}');
}

struct mounts {
	struct libmnt_table *table;
	struct libmnt_fs **list;
	size_t count;
};

/* Adds the Rio mounts on @device, or on any if it is 0, but no bind mount of one. */
static bool add_mounts(struct mounts *mounts, dev_t device)
{
	struct libmnt_iter *iter = must(mnt_new_iter(MNT_ITER_FORWARD));
	struct libmnt_fs *fs;
	bool found = false;

	while (!mnt_table_next_fs(mounts->table, iter, &fs)) {
		bool listed = false;

		if (!mnt_fs_match_fstype(fs, "rio") || (device && device != mnt_fs_get_devno(fs)))
			continue;
		found = true;
		for (size_t i = 0; i < mounts->count; i++)
			listed |= mnt_fs_get_devno(mounts->list[i]) == mnt_fs_get_devno(fs);
		if (!listed)
			*APPEND(mounts->list, mounts->count) = fs;
	}
	mnt_free_iter(iter);
	return found;
}

/* Those that hold the paths after the options, or all. */
static const struct mounts *find_mounts(int argc, char **argv)
{
	static struct mounts mounts;
	struct stat st;

	mounts.table = mnt_new_table_from_file("/proc/self/mountinfo");
	if (!mounts.table)
		err(EXIT_FAILURE, "cannot read /proc/self/mountinfo");
	if (optind == argc)
		add_mounts(&mounts, 0);
	for (int i = optind; i < argc; i++) {
		if (stat(argv[i], &st))
			err(EXIT_FAILURE, "%s", argv[i]);
		if (!add_mounts(&mounts, st.st_dev))
			errx(EXIT_FAILURE, "%s is not on a Rio mount; 'rioctl status' lists them",
			     argv[i]);
	}
	return &mounts;
}

int cmd_status(int argc, char **argv)
{
	bool json = parse_flag(argc, argv, "json"), loaded = !access(RIO_SYSFS, F_OK);
	const struct mounts *mounts = find_mounts(argc, argv);

	if (json) {
		json_open(NULL, '{');
		json_bool("loaded", loaded);
		json_string("watchdog", loaded ? read_value(RIO_SYSFS "/watchdog").s : NULL);
		json_number("protected_pages", atoll(read_value(RIO_SYSFS "/protected_pages").s));
		json_open("mounts", '[');
		for (size_t i = 0; i < mounts->count; i++)
			json_mount(mounts->list[i]);
		json_close(']');
		json_close('}');
	} else if (loaded) {
		printf("Watchdog: %s\n", read_value(RIO_SYSFS "/watchdog").s);
		for (size_t i = 0; i < mounts->count; i++)
			print_mount(mounts->list[i]);
		if (!mounts->count)
			puts("Rio is not mounted anywhere");
	} else {
		puts("The rio module is not loaded");
	}
	return EXIT_SUCCESS;
}

int cmd_checkpoint(int argc, char **argv)
{
	int result = 0;

	next_option(argc, argv, (struct option[]){ {} });
	expect_arguments(argc, 1, INT_MAX);
	find_mounts(argc, argv);
	for (int i = optind; i < argc; i++) {
		scoped_fd fd = open(argv[i], O_RDONLY | O_NONBLOCK | O_CLOEXEC);

		if (fd < 0 || syncfs(fd))
			result = fail_errno("cannot checkpoint %s", argv[i]);
	}
	return exit_status(result);
}
