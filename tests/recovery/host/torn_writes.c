// SPDX-License-Identifier: GPL-2.0
/*
 * Cuts the power at every point of a format, a commit, a dump and a retirement.
 * Each write that had not been flushed may be lost, whole, torn or garbled, in any order.
 */
#include "faultinject/workload/random.h"
#include "support/machine.h"
#include "tools/dump/dump.h"
#include "tools/recover/format.h"
#include "tools/reserve/open.h"

#define TH_LOG_STREAM machine_log
#include <kselftest_harness.h>

#define SEED		1
#define SECTOR_SIZE	512
#define PATTERNS	12
#define OUTCOMES	(2 * PATTERNS)	/* tried at each point: plain, then garbled */
#define PAGES		130	/* more than a segment */

enum state { WRONG, OLD, BETWEEN, NEW, STATES };

static uint64_t seed = SEED;

static bool is_flushed(const struct trace *trace, size_t write, size_t cut)
{
	for (size_t i = write; i < cut; i++)
		if (trace->events[i].is_flush && trace->events[i].medium == trace->events[write].medium)
			return true;
	return false;
}

/* The sectors of an unflushed write that arrive. The first patterns are the extremes. */
static uint8_t arriving(unsigned int pattern, bool is_last, bool is_victim)
{
	uint8_t torn = random_next(&seed);
	const uint8_t fates[] = { 0, 0xff, torn };

	switch (pattern) {
	case 0:
		return 0;
	case 1:
		return 0xff;
	case 2:
		return is_last ? 0xff : 0;
	case 3:
		return is_last ? 0x01 : 0xff;
	case 4:
		return is_last ? 0xfe : 0xff;
	case 5 ... 7:
		return is_victim ? torn : 0xff;
	default:
		return fates[random_next(&seed) % ARRAY_SIZE(fates)];
	}
}

/* A garbled write destroys the sectors that it does not deliver. */
static void deliver(const struct event *event, uint8_t sectors, bool garbled)
{
	unsigned char *block = (void *)media[event->medium].blocks[event->block];

	for (size_t at = 0; at < RIO_BLOCK_SIZE; at += SECTOR_SIZE, sectors >>= 1) {
		if (sectors & 1)
			memcpy(block + at, event->after + at, SECTOR_SIZE);
		else if (garbled && event->medium != LOWER_MEDIUM)
			random_fill(block + at, SECTOR_SIZE, random_next(&seed));
	}
}

static void cut_power(const struct trace *trace, size_t cut, unsigned int outcome)
{
	size_t victim = random_next(&seed) % (cut ?: 1);

	media_undo(trace);
	for (size_t i = 0; i < cut; i++)
		if (!trace->events[i].is_flush)
			deliver(&trace->events[i], is_flushed(trace, i, cut) ? 0xff :
				arriving(outcome % PATTERNS, i == cut - 1, i == victim),
				outcome >= PATTERNS);
}

/* Counts the states found. One that is not NEW once all is done counts as WRONG. */
static void explore(int (*operation)(void), enum state (*judge)(void), unsigned int *found)
{
	struct trace trace = {};

	tracing = &trace;
	found[WRONG] += !!operation();
	for (size_t cut = 0; cut <= trace.count; cut++) {
		for (unsigned int outcome = 0; outcome < OUTCOMES; outcome++) {
			struct trace repairs = {};
			enum state state;

			cut_power(&trace, cut, outcome);
			tracing = &repairs;
			state = judge();
			found[cut == trace.count && state != NEW ? WRONG : state]++;
			media_undo(&repairs);
			free(repairs.events);
		}
	}
	tracing = NULL;
	free(trace.events);
}

static struct reserve reserve;
static uint8_t old_uuid[UUID_SIZE], new_uuid[UUID_SIZE];
static unsigned int mirrors = 1;

static int format(void)
{
	return format_reserve(medium_names, mirrors, true, new_uuid);
}

static int mount(uint64_t id)
{
	reserve_close(&reserve);
	return machine_open(&reserve) ?: machine_recover(&reserve, RECOVER_ALL) ?:
	       machine_mount(&reserve, id);
}

static int dump(void)
{
	for_each_mirror(mirror, &reserve)
		if (machine_dump(mirror, 2, PAGES))
			return -1;
	return 0;
}

static int recover_afresh(void)
{
	struct reserve fresh;
	int result = machine_open(&fresh) ?: machine_recover(&fresh, RECOVER_ALL);

	reserve_close(&fresh);
	return result;
}

/* Mounted as 2, with commit 7 in the ring, over the remains of dump 1. */
static int set_up(unsigned int count)
{
	mirrors = count;
	media_mend();
	for (unsigned int i = count; i < MIRRORS; i++)
		media[i].absent = true;
	if (format() || mount(1))
		return -1;
	memcpy(old_uuid, new_uuid, UUID_SIZE);
	for_each_mirror(mirror, &reserve)
		if (machine_dump(mirror, 1, PAGES))
			return -1;
	return mount(2) ?: machine_commit(&reserve, 7);
}

static enum state judge_format(void)
{
	struct reserve first;
	enum state state = WRONG;

	if (reserve_open(&first, medium_names, 1, DEVICE_READ))
		return memcmp(old_uuid, (uint8_t[UUID_SIZE]) {}, UUID_SIZE) ? WRONG : OLD;
	if (!memcmp(first.leader->header.uuid, new_uuid, UUID_SIZE) &&
	    !header_is_mounted(&first.leader->header))
		state = NEW;
	machine_replayed = 0;
	if (!memcmp(first.leader->header.uuid, old_uuid, UUID_SIZE) &&
	    !machine_recover(&first, RECOVER_ALL) && machine_replayed == 2)
		state = OLD;
	reserve_close(&first);
	return state;
}

/* No dump but the ring, a dump that is refused as cut short, or exactly the new one. */
static enum state judge_dump(void)
{
	struct reserve fresh;
	struct dump found;

	machine_replayed = 0;
	machine_replayed_commit = 0;
	if (!recover_afresh()) {
		if (machine_replayed)
			return machine_replayed == 2 && !machine_replayed_commit ? NEW : WRONG;
		return machine_replayed_commit == 7 ? OLD : WRONG;
	}
	if (machine_open(&fresh))
		return WRONG;
	dump_load(&found, &fresh);
	dump_free(&found);
	reserve_close(&fresh);
	return found.found && !found.committed && machine_has_marker() ? BETWEEN : WRONG;
}

static int commit(void)
{
	return machine_commit(&reserve, 8);
}

/* A torn commit is the end of the ring, and never damage. */
static enum state judge_commit(void)
{
	machine_replayed_commit = 0;
	if (recover_afresh())
		return WRONG;
	return machine_replayed_commit == 8 ? NEW : machine_replayed_commit == 7 ? OLD : WRONG;
}

/* The dump is still whole, or it is retired; either way the next mount finishes. */
static enum state judge_retirement(void)
{
	bool had_marker = machine_has_marker();
	enum state state;

	machine_replayed = 0;
	machine_replayed_commit = 0;
	if (recover_afresh() || machine_has_marker() || machine_replayed_commit)
		return WRONG;
	state = machine_replayed == 2 ? OLD : machine_replayed ? WRONG : had_marker ? BETWEEN : NEW;
	for (unsigned int i = 0; i < mirrors; i++) {
		const struct rio_header *header = (void *)media[i].blocks[RIO_HEADER_BLOCK(0)];

		if (header_is_mounted(header) ||
		    memcmp(header, media[i].blocks[RIO_HEADER_BLOCK(1)], RIO_BLOCK_SIZE))
			return WRONG;
	}
	return state;
}

FIXTURE(torn) {
	unsigned int found[STATES];
};

FIXTURE_VARIANT(torn) {
	unsigned int mirrors;
};

FIXTURE_VARIANT_ADD(torn, alone) { 1 };
FIXTURE_VARIANT_ADD(torn, mirrored) { 2 };

FIXTURE_SETUP(torn)
{
	machine_hush();
	ASSERT_EQ(0, set_up(variant->mirrors));
}

FIXTURE_TEARDOWN(torn)
{
	(void)variant;
	fprintf(machine_log, "# seed %d: %u old, %u between, %u new\n", SEED, self->found[OLD],
		self->found[BETWEEN], self->found[NEW]);
	EXPECT_EQ(0, self->found[WRONG]);
	EXPECT_LT(0, self->found[OLD]);
	EXPECT_LT(0, self->found[NEW]);
}

TEST_F(torn, format_of_a_blank_disk)
{
	memset(media[0].blocks, 0, sizeof(media[0].blocks));
	memset(old_uuid, 0, UUID_SIZE);
	explore(format, judge_format, self->found);
}

TEST_F(torn, format_over_a_dump)
{
	ASSERT_EQ(0, dump());
	explore(format, judge_format, self->found);
}

TEST_F(torn, dump)
{
	explore(dump, judge_dump, self->found);
}

TEST_F(torn, commit)
{
	explore(commit, judge_commit, self->found);
}

TEST_F(torn, retirement)
{
	ASSERT_EQ(0, dump());
	explore(recover_afresh, judge_retirement, self->found);
}

/* The one good copy must not be the first to be overwritten. */
TEST_F(torn, retirement_with_a_decayed_header)
{
	ASSERT_EQ(0, dump());
	for (int copy = 0; copy < 2; copy++) {
		struct medium *saved = must(malloc(sizeof(media)));

		memcpy(saved, media, sizeof(media));
		media[0].blocks[RIO_HEADER_BLOCK(copy)][RIO_BLOCK_SIZE - 1] ^= 1;
		explore(recover_afresh, judge_retirement, self->found);
		memcpy(media, saved, sizeof(media));
		free(saved);
	}
}

TEST_HARNESS_MAIN
