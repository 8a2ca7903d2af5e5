// SPDX-License-Identifier: GPL-2.0
/* rioctl recover. */
#include "extract.h"
#include "marker.h"
#include "recovery.h"
#include "rioctl.h"

enum action { REPLAY, SALVAGE, EXTRACT, DISCARD, FORGET };

static int forget(const struct lower *lower)
{
	struct rio_marker marker;

	if (!marker_read(lower, &marker)) {
		printf("%s waits for no reserve\n", lower->name);
		return 0;
	}
	if (marker_remove(lower))
		return -1;
	printf("%s can be mounted with any reserve; changes since its last checkpoint may be gone\n",
	       lower->name);
	return 0;
}

static int discard(struct reserve *reserve, const struct lower *lower)
{
	bool was_mounted = false;

	for_each_mirror(mirror, reserve)
		was_mounted |= header_is_mounted(&mirror->header);
	if (lower ? recover(reserve, lower, RECOVER_DISCARD) : reserve_retire(reserve))
		return -1;
	puts(was_mounted ? "Discarded the dump" : "There is no dump to discard");
	return 0;
}

static int act(enum action action, char **names, int count, const struct lower *lower,
	       const char *directory)
{
	struct reserve reserve;
	int result;

	if (action == FORGET)
		return forget(lower);
	if (reserve_open(&reserve, names, count, action == EXTRACT ? DEVICE_READ : DEVICE_CLAIM)) {
		if (lower && errno != EBUSY)
			recovery_explain_missing(lower);
		return -1;
	}
	if (action == EXTRACT)
		result = extract(&reserve, lower, directory);
	else if (action == DISCARD)
		result = discard(&reserve, lower);
	else
		result = recover(&reserve, lower, action == SALVAGE ? RECOVER_SALVAGE : RECOVER_ALL);
	reserve_close(&reserve);
	return result;
}

static enum action parse_action(int argc, char **argv, const char **directory)
{
	static const struct option options[] = {
		{ "salvage", no_argument, NULL, SALVAGE },
		{ "extract", required_argument, NULL, EXTRACT },
		{ "discard", no_argument, NULL, DISCARD },
		{ "forget", no_argument, NULL, FORGET },
		{}
	};
	enum action action = REPLAY;
	int option;

	while ((option = next_option(argc, argv, options)) != -1) {
		if (action != REPLAY)
			usage_error("give only one of --salvage, --extract, --discard and --forget");
		action = option;
		*directory = optarg;
	}
	return action;
}

int cmd_recover(int argc, char **argv)
{
	const char *directory = NULL, *last;
	enum action action = parse_action(argc, argv, &directory);
	struct lower lower;
	struct stat st;
	int result;

	if (action == FORGET)
		expect_arguments(argc, 1, 1);
	else
		expect_arguments(argc, action == REPLAY || action == SALVAGE ? 2 : 1, INT_MAX);
	last = argv[argc - 1];
	if ((action == EXTRACT || action == DISCARD) && (stat(last, &st) || !S_ISDIR(st.st_mode)))
		return exit_status(act(action, argv + optind, argc - optind, NULL, directory));
	if (action != FORGET)
		expect_arguments(argc, 2, INT_MAX);
	/* Others are told that there is no marker. */
	if (geteuid())
		errx(EXIT_FAILURE, "only root can recover a lower directory");
	if (lower_open(&lower, AT_FDCWD, last, last))
		return EXIT_FAILURE;
	result = act(action, argv + optind, argc - optind - 1, &lower, directory);
	lower_close(&lower);
	return exit_status(result);
}
