// SPDX-License-Identifier: GPL-2.0
/*
 * Takes three mirrors through random absences, failures and power cuts, with no
 * operator. RIO_SEED and RIO_BOOTS vary the run.
 */
#include "faultinject/workload/random.h"
#include "support/machine.h"
#include "tools/recover/format.h"
#include "tools/reserve/open.h"

#define TH_LOG_STREAM machine_log
#include <kselftest_harness.h>

struct history {
	uint64_t seed;
	uint64_t last_mount;	/* the only one whose dump may be replayed */
	unsigned int holders;	/* a bit for each mirror with all of its dump, until replayed */
	bool has_fragment;	/* of that dump, on some mirror */
	unsigned int mounts, degraded, replays, stale_seen, refusals;
};

static unsigned int below(struct history *history, unsigned int limit)
{
	return random_next(&history->seed) % limit;
}

static uint64_t setting(const char *name, uint64_t otherwise)
{
	return getenv(name) ? strtoull(getenv(name), NULL, 10) : otherwise;
}

/* Returns a bit for each mirror that is present. */
static unsigned int draw_faults(struct history *history, bool *flawless)
{
	unsigned int present = 0;

	media_mend();
	if (!below(history, 5))
		power_left = below(history, 60);
	*flawless = power_left == FOREVER;
	for (int i = 0; i < MIRRORS; i++) {
		media[i].absent = below(history, 5) < 2;
		present |= !media[i].absent << i;
		if (!below(history, 8))
			media[i].lifetime = below(history, 24);
		*flawless &= media[i].lifetime == FOREVER;
	}
	return present;
}

static bool shows_stale_dump(const struct history *history, const struct reserve *reserve)
{
	for_each_mirror(mirror, reserve) {
		const void *block = media[mirror->device.number].blocks[RIO_LOG_START];
		const struct rio_segment *begin = block;

		if (header_is_mounted(&mirror->header) && begin->nonce == mirror->header.nonce &&
		    begin->summary.time != history->last_mount)
			return true;
	}
	return false;
}

static void live_and_die(struct history *history, struct reserve *reserve, uint64_t id)
{
	history->last_mount = id;
	history->has_fragment = false;
	if (machine_mount(reserve, id) || (below(history, 2) && machine_note_checkpoint(reserve)))
		return;
	history->mounts++;
	history->degraded += reserve->leader->header.cohort != (1 << MIRRORS) - 1;
	switch (below(history, 5)) {
	case 0:
		machine_unmount(reserve);
		return;
	case 1:
		return;
	}
	for_each_mirror(mirror, reserve) {
		if (!machine_uses(reserve, mirror))
			continue;
		if (machine_dump(mirror, id, 2))
			history->has_fragment = true;
		else
			history->holders |= 1 << mirror->device.number;
	}
}

TEST(a_stale_mirror_is_never_picked)
{
	struct history history = { .seed = setting("RIO_SEED", 1) };
	uint64_t boots = setting("RIO_BOOTS", 20000);
	uint8_t uuid[UUID_SIZE];

	fprintf(machine_log, "# seed %" PRIu64 "\n", history.seed);
	machine_hush();
	media_mend();
	ASSERT_EQ(0, format_reserve(medium_names, MIRRORS, true, uuid));
	for (uint64_t boot = 1; boot <= boots; boot++) {
		struct reserve reserve;
		bool flawless, whole, salvage;
		unsigned int present = draw_faults(&history, &flawless);
		int refused;

		if (machine_open(&reserve))
			continue;
		whole = present == (1 << MIRRORS) - 1;
		/* Only a dump that was cut short on every mirror needs to be told to go on. */
		salvage = whole && history.has_fragment && !history.holders;
		history.stale_seen += shows_stale_dump(&history, &reserve);
		machine_replayed = 0;
		refused = machine_recover(&reserve, salvage ? RECOVER_SALVAGE : RECOVER_ALL);

		if (flawless && (whole || present & history.holders))
			ASSERT_EQ(0, refused) TH_LOG("boot %" PRIu64 " was refused", boot);
		if (machine_replayed) {
			ASSERT_EQ(history.last_mount, machine_replayed);
			history.holders = 0;
			history.replays++;
		}
		history.refusals += !!refused;
		if (!refused) {
			ASSERT_EQ(0, history.holders) TH_LOG("boot %" PRIu64 " lost a dump", boot);
			live_and_die(&history, &reserve, boot);
		}
		reserve_close(&reserve);
	}
	fprintf(machine_log,
		"# %u mounts, %u degraded; %u replays; %u boots met a stale dump; %u refusals\n",
		history.mounts, history.degraded, history.replays, history.stale_seen,
		history.refusals);
	EXPECT_LT(boots / 20, history.replays);
	EXPECT_LT(boots / 20, history.stale_seen);
}

TEST_HARNESS_MAIN
