// SPDX-License-Identifier: GPL-2.0
#include <glob.h>
#include <sys/xattr.h>
#include <time.h>

#include "tools/lib/sysfs.h"
#include "tools/lower/marker.h"

/* How far ahead a spell is announced; it is renewed when half of that is left. */
#define LEASE_SECONDS	10

static int cannot_record(const struct lower *lower)
{
	return fail_errno("cannot record replay's progress on %s", lower->name);
}

static bool is_out_of_space(void)
{
	return errno == ENOSPC || errno == EDQUOT;
}

int marker_read(const struct lower *lower, struct rio_marker *marker)
{
	ssize_t size = fgetxattr(lower->root, RIO_MARKER_NAME, marker, sizeof(*marker));

	if (size == sizeof(*marker))
		return 1;
	if (size < 0 && (errno == ENODATA || errno == EOPNOTSUPP))
		return 0;
	if (size < 0 && errno != ERANGE)
		return fail_errno("cannot read the marker of %s", lower->name);
	return fail("the marker of %s is damaged or from a newer Rio; to go on without any dump, run 'rioctl recover --forget %s'",
		    lower->name, lower->name);
}

int marker_check_idle(const struct lower *lower, const struct rio_marker *marker)
{
	bool mounted = false;
	glob_t uuids;

	if (!glob(RIO_SYSFS "/*/uuid", GLOB_NOSORT, NULL, &uuids))
		for (size_t i = 0; i < uuids.gl_pathc; i++)
			mounted |= !strcmp(read_value("%s", uuids.gl_pathv[i]).s,
					   uuid_text(marker->uuid).s);
	globfree(&uuids);
	if (mounted)
		return fail("%s is in use: its reserve belongs to a Rio mount, which 'rioctl status' shows; unmount that first",
			    lower->name);
	return 0;
}

int marker_write(const struct lower *lower, const struct rio_marker *marker, bool vital)
{
	if (!fsetxattr(lower->root, RIO_MARKER_NAME, marker, sizeof(*marker), 0))
		return 0;
	return !vital && is_out_of_space() ? 0 : cannot_record(lower);
}

int marker_remove(const struct lower *lower)
{
	if ((fremovexattr(lower->root, SPELLS_NAME) && errno != ENODATA) ||
	    (fremovexattr(lower->root, RIO_MARKER_NAME) && errno != ENODATA) ||
	    syncfs(lower->root))
		return fail_errno("cannot remove the marker of %s", lower->name);
	return 0;
}

/* Without a record, the root's ctime says when replay was last at work: see announce(). */
static int infer_spell(struct spells *spells, const struct lower *lower)
{
	struct stat root;

	if (fstat(lower->root, &root))
		return fail_errno("cannot examine %s", lower->name);
	spells->stored.spell[0].since = 0;
	spells->stored.spell[0].until = htole64(root.st_ctime + LEASE_SECONDS);
	spells->count = 1;
	return 0;
}

int spells_read(struct spells *spells, const struct lower *lower, const struct rio_marker *marker)
{
	ssize_t size = fgetxattr(lower->root, SPELLS_NAME, &spells->stored, sizeof(spells->stored));
	const ssize_t head = sizeof(spells->stored.epoch);

	if (size < 0 && errno != ENODATA && errno != ERANGE)
		return fail_errno("cannot read replay's progress from %s", lower->name);
	spells->count = 0;
	if (size > head && spells->stored.epoch == marker->epoch)
		spells->count = (size - head) / sizeof(spells->stored.spell[0]);
	spells->stored.epoch = marker->epoch;
	return marker->replay_base && !spells->count ? infer_spell(spells, lower) : 0;
}

static int64_t since(const struct spells *spells, size_t i)
{
	return le64toh(spells->stored.spell[i].since);
}

static int64_t until(const struct spells *spells, size_t i)
{
	return le64toh(spells->stored.spell[i].until);
}

bool spells_cover(const struct spells *spells, int64_t time)
{
	for (size_t i = 0; i < spells->count; i++)
		if (time >= since(spells, i) && time <= until(spells, i))
			return true;
	return false;
}

bool spells_follow(const struct spells *spells, int64_t time)
{
	return spells->count && time < since(spells, spells->count - 1);
}

/* A ctime lies between the coarse clock's reading and the fine one's. */
static int64_t now(clockid_t clock)
{
	struct timespec time;

	clock_gettime(clock, &time);
	return time.tv_sec;
}

/* A full disk must not stop a replay that needs no space, so a mere ctime may have to do. */
static int announce(struct spells *spells, const struct lower *lower, int64_t end)
{
	size_t size = sizeof(spells->stored.epoch) + spells->count * sizeof(spells->stored.spell[0]);

	spells->stored.spell[spells->count - 1].until = htole64(end);
	if (!fsetxattr(lower->root, SPELLS_NAME, &spells->stored, size, 0))
		return 0;
	if (spells->vital || !is_out_of_space())
		return cannot_record(lower);
	fremovexattr(lower->root, SPELLS_NAME);
	return fchown(lower->root, -1, -1) && !is_out_of_space() ? cannot_record(lower) : 0;
}

int spells_begin(struct spells *spells, const struct lower *lower, bool others_changed)
{
	/* Their last change must not fall in this spell's first second. */
	for (int64_t start = now(CLOCK_REALTIME);
	     others_changed && now(CLOCK_REALTIME_COARSE) <= start;)
		usleep(10000);
	if (others_changed || !spells->count ||
	    now(CLOCK_REALTIME_COARSE) < since(spells, spells->count - 1)) {
		if (spells->count == MAX_SPELLS)
			return fail("replay into %s was interrupted amid other changes %d times; extract the dump and discard it",
				    lower->name, MAX_SPELLS);
		spells->stored.spell[spells->count++].since = htole64(now(CLOCK_REALTIME_COARSE));
	}
	return announce(spells, lower, now(CLOCK_REALTIME) + LEASE_SECONDS);
}

int spells_extend(struct spells *spells, const struct lower *lower)
{
	int64_t time = now(CLOCK_REALTIME_COARSE);

	if (time + LEASE_SECONDS / 2 < until(spells, spells->count - 1))
		return 0;
	return announce(spells, lower, time + LEASE_SECONDS);
}

int spells_end(struct spells *spells, const struct lower *lower)
{
	struct timespec time;

	/* This very change stamps the root, a moment from now. */
	clock_gettime(CLOCK_REALTIME, &time);
	return announce(spells, lower, time.tv_sec + (time.tv_nsec > 500000000));
}
