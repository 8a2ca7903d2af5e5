// SPDX-License-Identifier: GPL-2.0
#include <sys/xattr.h>
#include <time.h>

#include "tools/lower/activity.h"

/* How far ahead a period is announced. It is renewed when half of that is left. */
#define LEASE_SECONDS	10

/* If there was no room for the record, the root's ctime says when replay was last at work. */
static int infer_period(struct activity *activity, const struct lower *lower, int64_t crash_time)
{
	struct stat root;

	if (fstat(lower->root, &root))
		return fail_errno("cannot examine %s", lower->name);
	activity->stored.periods[0].since = htole64((uint64_t)crash_time + 1);
	activity->stored.periods[0].until = htole64(root.st_ctime + LEASE_SECONDS);
	activity->count = 1;
	return 0;
}

int activity_read(struct activity *activity, const struct lower *lower,
		  const struct marker *marker, int64_t crash_time)
{
	ssize_t size = fgetxattr(lower->root, ACTIVITY_XATTR, &activity->stored,
				 sizeof(activity->stored));
	const ssize_t head = sizeof(activity->stored.epoch);

	if (size < 0 && errno != ENODATA && errno != ERANGE)
		return fail_errno("cannot read replay's progress from %s", lower->name);
	activity->count = 0;
	if (size > head && activity->stored.epoch == marker->core.epoch)
		activity->count = (size - head) / sizeof(activity->stored.periods[0]);
	activity->stored.epoch = marker->core.epoch;
	if (marker->core.replay_base && !activity->count)
		return infer_period(activity, lower, crash_time);
	return 0;
}

static int64_t period_start(const struct activity *activity, size_t i)
{
	return le64toh(activity->stored.periods[i].since);
}

static int64_t period_end(const struct activity *activity, size_t i)
{
	return le64toh(activity->stored.periods[i].until);
}

bool activity_covers(const struct activity *activity, int64_t time)
{
	for (size_t i = 0; i < activity->count; i++)
		if (time >= period_start(activity, i) && time <= period_end(activity, i))
			return true;
	return false;
}

bool activity_follows(const struct activity *activity, int64_t time)
{
	return activity->count && time < period_start(activity, activity->count - 1);
}

/* A ctime lies between the readings of the coarse clock and of the fine one. */
static int64_t read_clock(clockid_t clock)
{
	struct timespec time;

	clock_gettime(clock, &time);
	return time.tv_sec;
}

static int announce(struct activity *activity, const struct lower *lower, int64_t end)
{
	size_t size = sizeof(activity->stored.epoch) +
		      activity->count * sizeof(activity->stored.periods[0]);

	activity->stored.periods[activity->count - 1].until = htole64(end);
	if (!fsetxattr(lower->root, ACTIVITY_XATTR, &activity->stored, size, 0))
		return 0;
	/* A full disk must not stop a replay that needs no space, so just move the root's ctime. */
	if (!activity->must_be_exact && is_out_of_space(errno)) {
		fremovexattr(lower->root, ACTIVITY_XATTR);
		if (!fchown(lower->root, -1, -1) || is_out_of_space(errno))
			return 0;
	}
	return fail_errno("cannot record replay's progress on %s", lower->name);
}

static int add_period(struct activity *activity, const struct lower *lower)
{
	if (activity->count == MAX_PERIODS)
		return fail("replay into %s was interrupted amid other changes %d times; extract the dump and discard it",
			    lower->name, MAX_PERIODS);
	activity->stored.periods[activity->count++].since = htole64(read_clock(CLOCK_REALTIME_COARSE));
	return 0;
}

static bool clock_went_back(const struct activity *activity)
{
	return activity_follows(activity, read_clock(CLOCK_REALTIME_COARSE));
}

int activity_begin(struct activity *activity, const struct lower *lower, bool others_changed,
		   int64_t since)
{
	/* The last change by others must not fall in the first second of the new period. */
	for (int64_t start = read_clock(CLOCK_REALTIME);
	     others_changed && read_clock(CLOCK_REALTIME_COARSE) <= start;)
		usleep(10000);
	if ((others_changed || !activity->count || clock_went_back(activity)) &&
	    add_period(activity, lower))
		return -1;
	if (!activity->must_be_exact && activity_follows(activity, since))
		activity->stored.periods[activity->count - 1].since = htole64(since);
	return announce(activity, lower, read_clock(CLOCK_REALTIME) + LEASE_SECONDS);
}

int activity_extend(struct activity *activity, const struct lower *lower)
{
	int64_t time = read_clock(CLOCK_REALTIME_COARSE);

	/* NTP tends to step the clock at boot, which is when replay runs. */
	if (clock_went_back(activity)) {
		if (add_period(activity, lower))
			return -1;
	} else if (time + LEASE_SECONDS / 2 < period_end(activity, activity->count - 1)) {
		return 0;
	}
	return announce(activity, lower, time + LEASE_SECONDS);
}

int activity_end(struct activity *activity, const struct lower *lower)
{
	struct timespec time;

	/* Writing the record moves the root's ctime a moment from now, so round the end. */
	clock_gettime(CLOCK_REALTIME, &time);
	return announce(activity, lower, time.tv_sec + (time.tv_nsec > 500000000));
}
