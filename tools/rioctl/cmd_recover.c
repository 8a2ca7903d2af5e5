// SPDX-License-Identifier: GPL-2.0
/* rioctl recover. */
#include <blkid/blkid.h>

#include "tools/lower/marker.h"
#include "tools/lower/mount_lower.h"
#include "tools/recover/extract.h"
#include "tools/recover/recovery.h"
#include "tools/reserve/cohort.h"
#include "tools/replay/replay.h"
#include "tools/reserve/name.h"
#include "tools/reserve/open.h"
#include "tools/rioctl/arguments.h"
#include "tools/rioctl/commands.h"

enum action { REPLAY, SALVAGE, EXTRACT, DISCARD, FORGET };

#define TRUST_RAM 't'
#define OVERWRITE 'o'
#define FROM_RING 'r'

struct request {
	enum action action;
	const char *directory;		/* to extract into */
	bool trust_ram;
	bool overwrite;
	bool from_ring;
};

static int forget(const struct lower *lower)
{
	struct marker marker;
	int marked = marker_read(lower, &marker);

	if (!marked) {
		printf("%s waits for no reserve\n", lower->name);
		return 0;
	}
	if ((marked > 0 && marker_check_idle(lower, &marker)) || replay_clean_up(lower))
		return -1;
	printf("%s can be mounted with any reserve; changes since its last checkpoint may be gone\n",
	       lower->name);
	return 0;
}

static bool is_pending(const struct reserve *reserve)
{
	for_each_mirror(mirror, reserve)
		if (header_is_mounted(&mirror->header))
			return true;
	return false;
}

static int discard(struct reserve *reserve, const struct lower *lower)
{
	bool has_ring = header_has_ring(&reserve->leader->header);

	if (lower ? recover(reserve, lower, RECOVER_DISCARD) : reserve_retire(reserve))
		return -1;
	puts(has_ring ? "Discarded the dump, if any, and the ring: all changes since the last checkpoint" :
			"Discarded the dump");
	return 0;
}

static int settle(const struct request *request, struct reserve *reserve, const struct lower *lower)
{
	enum recovery_mode mode = (request->action == SALVAGE ? RECOVER_SALVAGE : RECOVER_ALL) |
				  (request->overwrite ? RECOVER_OVERWRITE : RECOVER_ALL) |
				  (request->from_ring ? RECOVER_FROM_RING : RECOVER_ALL);

	if (is_pending(reserve))
		return request->action == DISCARD ? discard(reserve, lower) :
						    recover(reserve, lower, mode);
	if (lower ? recover(reserve, lower, mode) : reserve_retire(reserve))
		return -1;
	puts("The reserve is clean: it holds no dump");
	return 0;
}

static int act(const struct request *request, char **names, int count, const struct lower *lower)
{
	enum action action = request->action;
	struct reserve reserve;
	int result;

	if (action == FORGET)
		return forget(lower);
	if (reserve_open(&reserve, names, count, action == EXTRACT ? DEVICE_READ : DEVICE_CLAIM)) {
		if (lower)
			recovery_explain_missing(lower);
		return -1;
	}
	reserve.trust_ram = request->trust_ram;
	result = action == EXTRACT ? extract(&reserve, lower, request->directory, request->from_ring) :
				     settle(request, &reserve, lower);
	reserve_close(&reserve);
	return result;
}

static int open_lower(struct lower *lower, const char *path)
{
	scoped_fd mount = -1;
	struct stat st;

	if (stat(path, &st) || !S_ISBLK(st.st_mode))
		return lower_open(lower, path, -1);
	mount = mount_privately(path, NULL, false);
	return mount < 0 ? -1 : lower_open(lower, path, mount);
}

static struct request parse_request(int argc, char **argv)
{
	static const struct option options[] = {
		{ "salvage", no_argument, NULL, SALVAGE },
		{ "extract", required_argument, NULL, EXTRACT },
		{ "discard", no_argument, NULL, DISCARD },
		{ "forget", no_argument, NULL, FORGET },
		{ "trust-ram", no_argument, NULL, TRUST_RAM },
		{ "overwrite", no_argument, NULL, OVERWRITE },
		{ "from-ring", no_argument, NULL, FROM_RING },
		{}
	};
	struct request request = { .action = REPLAY };
	int option;

	while ((option = next_option(argc, argv, options)) != -1) {
		request.trust_ram |= option == TRUST_RAM;
		request.overwrite |= option == OVERWRITE;
		request.from_ring |= option == FROM_RING;
		if (option == TRUST_RAM || option == OVERWRITE || option == FROM_RING)
			continue;
		if (request.action != REPLAY)
			usage_error("give only one of --salvage, --extract, --discard and --forget");
		request.action = option;
		request.directory = optarg;
	}
	if (request.trust_ram && (request.action == DISCARD || request.action == FORGET))
		usage_error("--discard and --forget read no dump, so leave out --trust-ram");
	if (request.from_ring && (request.action == DISCARD || request.action == FORGET))
		usage_error("--discard and --forget give up the ring too, so leave out --from-ring");
	if (request.from_ring && request.trust_ram)
		usage_error("--from-ring reads no dump, so leave out --trust-ram");
	if (request.overwrite && request.action != REPLAY && request.action != SALVAGE)
		usage_error("--overwrite goes with a replay, so give it alone or with --salvage");
	return request;
}

/* People copy names from fstab, so its tags work here. Only the last can be the lower device. */
static char *resolve_tag(char *argument, bool last)
{
	char *name;

	if (argument[strcspn(argument, "=/")] != '=' || !access(argument, F_OK))
		return argument;
	name = last ? blkid_evaluate_tag(argument, NULL, NULL) : NULL;
	if (name && can_be_lower(name))
		return name;
	free(name);
	if (!strncmp(argument, "PART", strlen("PART")))
		return reserve_name(argument) ?: argument;
	return argument;
}

int cmd_recover(int argc, char **argv)
{
	struct request request = parse_request(argc, argv);
	enum action action = request.action;
	struct lower lower;
	const char *last;
	int result;

	if (action == FORGET)
		expect_arguments(argc, 1, 1);
	else
		expect_arguments(argc, action == REPLAY || action == SALVAGE ? 2 : 1, INT_MAX);
	for (int i = optind; i < argc; i++)
		argv[i] = resolve_tag(argv[i], i == argc - 1);
	last = argv[argc - 1];
	if ((action == EXTRACT || action == DISCARD) && !can_be_lower(last))
		return exit_status(act(&request, argv + optind, argc - optind, NULL));
	if (action != FORGET)
		expect_arguments(argc, 2, INT_MAX);
	/* The kernel would tell any other user that there is no marker. */
	if (geteuid())
		errx(EXIT_FAILURE, "only root can recover a lower directory");
	if (open_lower(&lower, last))
		return EXIT_FAILURE;
	result = act(&request, argv + optind, argc - optind - 1, &lower);
	lower_close(&lower);
	return exit_status(result);
}
