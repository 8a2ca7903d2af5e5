// SPDX-License-Identifier: GPL-2.0
/* rioctl status and rioctl checkpoint: the commands for a mounted Rio. */
#include <fcntl.h>

#include "tools/lib/json.h"
#include "tools/lib/mounts.h"
#include "tools/lib/report.h"
#include "tools/lib/text.h"
#include "tools/rioctl/arguments.h"
#include "tools/rioctl/commands.h"

/* What more could be dumped. The limit in force may be lower. */
static int64_t reserve_free(struct libmnt_fs *fs)
{
	return MAX(mount_number(fs, "reserve_bytes") - mount_number(fs, "dirty_bytes"), 0);
}

/* A module that keeps no record of errors still shows one that lasts. */
static int last_error(struct libmnt_fs *fs)
{
	return mount_number(fs, "last_error") ?: mount_number(fs, "error");
}

static void print_error(struct libmnt_fs *fs)
{
	int64_t time = mount_number(fs, "last_error_time");

	if (mount_number(fs, "error"))
		printf("  Checkpoint error: %s\n", strerror(mount_number(fs, "error")));
	else if (last_error(fs))
		printf("  Last error:       %s on %s; checkpoints work again\n",
		       strerror(last_error(fs)), time_text(time).s);
	else
		puts("  Last error:       none");
}

static void print_recovery(struct libmnt_fs *fs)
{
	struct report report = report_load(mount_value(fs, "uuid").s);

	fputs("  Last recovery:    ", stdout);
	if (report.outcome == REPORT_REPLAYED)
		printf("restored %s in %" PRIu64 " file%s and %" PRIu64 " other change%s, from the %s of %s\n",
		       size_text(report.bytes).s, report.files, PLURAL(report.files),
		       report.changes, PLURAL(report.changes), report.cause,
		       time_text(report.safe_time).s);
	else if (report.outcome == REPORT_NO_DUMP && report.files)
		printf("NO DUMP, as after a power cut: restored %s in %" PRIu64 " file%s from the ring; changes after %s may be gone\n",
		       size_text(report.bytes).s, report.files, PLURAL(report.files),
		       time_text(report.safe_time).s);
	else if (report.outcome == REPORT_NO_DUMP)
		printf("NO DUMP, as after a power cut: changes after %s may be gone\n",
		       time_text(report.safe_time).s);
	else
		puts("none since this boot");
}

static void json_recovery(struct libmnt_fs *fs)
{
	struct report report = report_load(mount_value(fs, "uuid").s);
	bool replayed = report.outcome == REPORT_REPLAYED;

	if (!report.outcome) {
		json_string("recovery", NULL);
		return;
	}
	json_open("recovery", '{');
	json_string("outcome", replayed ? "replayed" : "no_dump");
	json_string("cause", replayed ? report.cause : NULL);
	json_number("time", report.time);
	json_number("safe_time", report.safe_time);
	json_number("bytes", report.bytes);
	json_number("files", report.files);
	json_number("changes", report.changes);
	json_close('}');
}

/* The module of Rio 0.1 has no ring. */
static void print_ring(struct libmnt_fs *fs)
{
	int64_t interval = mount_number(fs, "log_interval"), lag = mount_number(fs, "ring_lag_ms");

	if (!mount_number(fs, "ring_bytes"))
		return;
	printf("  Ring:             %s of %s used, ", size_text(mount_number(fs, "ring_used_bytes")).s,
	       size_text(mount_number(fs, "ring_bytes")).s);
	if (lag)
		printf("%.3f s behind\n", lag / 1000.0);
	else
		puts("up to date");
	printf("  Ring commits:     %" PRId64 ", %s in all, ", mount_number(fs, "ring_commits"),
	       size_text(mount_number(fs, "ring_written_bytes")).s);
	if (interval)
		printf("due %" PRId64 " s after a change\n", interval);
	else
		puts("only on demand");
}

static void print_mount(struct libmnt_fs *fs)
{
	struct value mirrors = mount_value(fs, "mirrors");
	int64_t time = mount_number(fs, "checkpoint_time");
	struct mirror_line line;

	printf("\n%s, over %s\n", escaped(mnt_fs_get_target(fs)).s,
	       escaped(mnt_fs_get_source(fs) ?: "?").s);
	printf("  Only in RAM:      %s of at most %s, the oldest for %" PRId64 " s\n",
	       size_text(mount_number(fs, "dirty_bytes")).s,
	       size_text(mount_number(fs, "max_dirty_bytes")).s, mount_number(fs, "dirty_seconds"));
	printf("  Reserve:          %s, room for %s more of %s%s\n", mount_value(fs, "uuid").s,
	       size_text(reserve_free(fs)).s, size_text(mount_number(fs, "reserve_bytes")).s,
	       is_degraded(mirrors.s) ? ", DEGRADED" : "");
	for (const char *text = mirrors.s; next_mirror(&text, &line);)
		printf("  Mirror:           %s %s %s\n", line.device, line.driver, line.state);
	print_ring(fs);
	if (mount_number(fs, "write_through"))
		puts("  Writing through:  every change waits for the lower file system");
	printf("  Checkpoints:      %" PRId64 "%s%s\n", mount_number(fs, "checkpoints"),
	       time ? ", the last on " : "", time ? time_text(time).s : "");
	print_error(fs);
	print_recovery(fs);
	printf("  Fsyncs absorbed:  %" PRId64 "\n", mount_number(fs, "fsyncs_absorbed"));
	printf("  Writer waits:     %" PRId64 "\n", mount_number(fs, "throttles"));
}

static void json_mount(struct libmnt_fs *fs)
{
	static const char *const numbers[] = {
		"dirty_bytes", "dirty_seconds", "max_dirty_bytes", "reserve_bytes", "checkpoints",
		"checkpoint_time", "error", "fsyncs_absorbed", "throttles", "marker_writes",
		"last_error_time", "log_interval", "ring_bytes", "ring_used_bytes", "ring_lag_ms",
		"ring_commits", "ring_written_bytes",
	};
	struct value mirrors = mount_value(fs, "mirrors");
	struct mirror_line line;

	json_open(NULL, '{');
	json_string("target", mnt_fs_get_target(fs));
	json_string("source", mnt_fs_get_source(fs));
	json_string("options", mnt_fs_get_fs_options(fs));
	json_string("uuid", mount_value(fs, "uuid").s);
	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++)
		json_number(numbers[i], mount_number(fs, numbers[i]));
	json_number("last_error", last_error(fs));
	json_number("reserve_free_bytes", reserve_free(fs));
	json_recovery(fs);
	json_bool("write_through", mount_number(fs, "write_through"));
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

static int watchdog_seconds(void)
{
	return atoi(read_value("/sys/module/rio/parameters/watchdog").s);
}

static void print_watchdog(void)
{
	struct value source = read_value(RIO_SYSFS "/watchdog");

	if (strcmp(source.s, "off"))
		printf("Watchdog: %s (NMI source), dumps after a hang of %d s\n", source.s,
		       watchdog_seconds());
	else
		puts("Watchdog: off");
}

int cmd_status(int argc, char **argv)
{
	bool json = parse_flag(argc, argv, "json"), loaded = !access(RIO_SYSFS, F_OK);
	const struct mounts *mounts = find_mounts(argv + optind, argc - optind);

	if (json) {
		json_open(NULL, '{');
		json_bool("loaded", loaded);
		json_string("watchdog", loaded ? read_value(RIO_SYSFS "/watchdog").s : NULL);
		json_number("watchdog_seconds", watchdog_seconds());
		json_number("protected_pages", atoll(read_value(RIO_SYSFS "/protected_pages").s));
		json_open("mounts", '[');
		for (size_t i = 0; i < mounts->count; i++)
			json_mount(mounts->list[i]);
		json_close(']');
		json_close('}');
	} else if (loaded) {
		print_watchdog();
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
	find_mounts(argv + optind, argc - optind);
	for (int i = optind; i < argc; i++) {
		scoped_fd fd = open(argv[i], O_RDONLY | O_NONBLOCK | O_CLOEXEC);

		if (fd < 0 || syncfs(fd))
			result = fail_errno("cannot checkpoint %s", argv[i]);
	}
	return exit_status(result);
}
