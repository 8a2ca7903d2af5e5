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
	uint64_t last_commit;	/* of that mount, and whether or not it was acknowledged */
	uint64_t owed_commit;	/* the last that was acknowledged, until it is replayed */
	bool dump_was_replayed;
	unsigned int mounts, degraded, replays, ring_replays, stale_seen, refusals;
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
		const void *block = media[mirror->device.number].blocks[MACHINE_LOG_START];
		const struct rio_segment *begin = block;

		if (header_is_mounted(&mirror->header) && begin->nonce == mirror->header.nonce &&
		    begin->summary.time != history->last_mount)
			return true;
	}
	return false;
}

static int commit_a_few(struct history *history, struct reserve *reserve)
{
	for (unsigned int left = below(history, 4); left; left--) {
		if (machine_commit(reserve, ++history->last_commit))
			return -1;
		history->owed_commit = history->last_commit;
	}
	return 0;
}

static void live_and_die(struct history *history, struct reserve *reserve, uint64_t id)
{
	history->last_mount = id;
	history->has_fragment = false;
	history->dump_was_replayed = false;
	if (machine_mount(reserve, id) || (below(history, 2) && machine_note_checkpoint(reserve)) ||
	    commit_a_few(history, reserve))
		return;
	history->mounts++;
	history->degraded += reserve->leader->header.cohort != (1 << MIRRORS) - 1;
	switch (below(history, 5)) {
	case 0:
		history->owed_commit = 0;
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
		bool flawless, whole, fall_back;
		unsigned int present = draw_faults(&history, &flawless);
		int refused;

		if (machine_open(&reserve))
			continue;
		whole = present == (1 << MIRRORS) - 1;
		/* Only a dump that was cut short on every mirror needs to be told to go on. */
		fall_back = whole && history.has_fragment && !history.holders;
		history.stale_seen += shows_stale_dump(&history, &reserve);
		machine_replayed = 0;
		machine_replayed_commit = 0;
		refused = machine_recover(&reserve, RECOVER_ALL);
		if (refused && fall_back && flawless)
			refused = machine_recover(&reserve, RECOVER_FROM_RING);

		if (flawless && (whole || present & history.holders))
			ASSERT_EQ(0, refused) TH_LOG("boot %" PRIu64 " was refused", boot);
		if (machine_replayed) {
			ASSERT_EQ(history.last_mount, machine_replayed);
			history.holders = 0;
			history.owed_commit = 0;
			history.dump_was_replayed = true;
			history.replays++;
		}
		if (machine_replayed_commit) {
			ASSERT_FALSE(history.holders || history.dump_was_replayed);
			ASSERT_LE(history.owed_commit, machine_replayed_commit);
			history.owed_commit = 0;
			history.ring_replays++;
		}
		history.refusals += !!refused;
		if (!refused) {
			ASSERT_EQ(0, history.holders) TH_LOG("boot %" PRIu64 " lost a dump", boot);
			ASSERT_EQ(0, history.owed_commit) TH_LOG("boot %" PRIu64 " lost a commit", boot);
			live_and_die(&history, &reserve, boot);
		}
		reserve_close(&reserve);
	}
	fprintf(machine_log,
		"# %u mounts, %u degraded; %u replays of a dump, %u of a ring; %u boots met a stale dump; %u refusals\n",
		history.mounts, history.degraded, history.replays, history.ring_replays,
		history.stale_seen, history.refusals);
	EXPECT_LT(boots / 20, history.replays);
	EXPECT_LT(boots / 100, history.ring_replays);
	EXPECT_LT(boots / 20, history.stale_seen);
}

TEST_HARNESS_MAIN
