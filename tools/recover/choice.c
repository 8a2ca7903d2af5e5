// SPDX-License-Identifier: GPL-2.0
#include "tools/plan/plan.h"
#include "tools/recover/choice.h"
#include "tools/reserve/cohort.h"

/* Why the ring must not be read, or NULL. */
static const char *ring_obstacle(const struct reserve *reserve, const struct marker *marker)
{
	if (!header_has_ring(&reserve->leader->header))
		return "it has no ring, because it is clean or of format 1";
	if (marker_voids_ring(marker))
		return "it had failed before the crash, so its ring is older than the lower files";
	return NULL;
}

/* The ring is older than the dump, so it must never be written over what a dump has restored. */
static bool began_without_ring(const struct marker *marker)
{
	return marker->core.replay_base && !marker_has_flag(marker, RIO_REPLAY_USES_RING);
}

static bool may_replay_ring(const struct reserve *reserve, const struct marker *marker)
{
	return !ring_obstacle(reserve, marker) && !began_without_ring(marker);
}

/* A replay that has begun takes the ring just as far again, and the stamp's head says how far. */
static int load_ring(struct ring *ring, const struct reserve *reserve, const struct marker *marker)
{
	uint64_t tail = le64toh(reserve->leader->header.ring_tail);
	int64_t head = widen_stamp(marker->stamp.head, tail);
	int64_t applied = widen_stamp(marker->stamp.tail, tail);
	bool has_begun = marker_has_flag(marker, RIO_REPLAY_USES_RING);

	if (ring_load(ring, reserve, has_begun ? (uint64_t)MAX(head, 0) : RING_NO_LIMIT))
		return -1;
	if (!marker->is_stamped)
		return 0;
	ring->chain.is_damaged |= (int64_t)ring->chain.end < head;
	/* The lower files have all that is left of the ring and more, so it could only age them. */
	if ((int64_t)ring->chain.end < applied)
		ring_files_free(&ring->files);
	return 0;
}

static int use_ring(struct source *source, const struct reserve *reserve, const struct marker *marker)
{
	__le32 time = marker->stamp.time;

	if (load_ring(&source->ring, reserve, marker))
		return -1;
	source_use_ring(source, time ? widen_stamp(time, source->ring.time) : 0);
	return 0;
}

static int use_ring_alone(struct source *source, const struct reserve *reserve,
			  const struct lower *lower, const struct marker *marker,
			  enum recovery_mode mode)
{
	const char *path = reserve->leader->device.path;

	if (use_ring(source, reserve, marker))
		return -1;
	if (mode & RECOVER_SALVAGE || !source->ring.chain.is_damaged)
		return 0;
	warnx("the ring of %s is damaged, or is an older copy: it lacks changes made after %s; it is kept",
	      path, time_text(source->ring.time).s);
	return fail("attach another mirror if there is one, or run 'rioctl recover%s %s %s' with --extract=DIR (copy the files out), --salvage (restore them up to that time) or --discard",
		    mode & RECOVER_FROM_RING ? " --from-ring" : "", path, lower->name);
}

static bool is_sound_dump(const struct source *source)
{
	struct source alone = { .dump = source->dump, .uses_dump = true };
	struct plan plan;
	bool is_sound = !plan_build(&plan, &alone, alone.dump.durable_seq) && !plan_is_damaged(&plan);

	plan_free(&plan);
	return is_sound;
}

static int check_ring_can_be_read(const struct reserve *reserve, const struct marker *marker)
{
	const char *obstacle = ring_obstacle(reserve, marker);

	if (obstacle)
		return fail("--from-ring cannot use %s: %s", reserve->leader->device.path, obstacle);
	return 0;
}

static int check_fallback(const struct source *source, const struct reserve *reserve,
			  const struct lower *lower, const struct marker *marker)
{
	if (check_ring_can_be_read(reserve, marker))
		return -1;
	if (marker->core.replay_base)
		return fail("a replay of the dump into %s has begun, and the ring is older, so --from-ring now works only with --extract; do that, and then finish with --salvage",
			    lower->name);
	if (source->dump.found && is_sound_dump(source))
		return fail("the dump in %s is complete, and newer than the ring; leave out --from-ring",
			    reserve->leader->device.path);
	return 0;
}

static int check_no_dump_is_missed(const struct reserve *reserve, const struct lower *lower,
				   const struct marker *marker)
{
	const char *path = reserve->leader->device.path;

	if (marker->is_stamped && marker->core.replay_base)
		return fail("a replay of a dump into %s has begun, but %s holds none; attach the mirror that does, or leave the files as they are with 'rioctl recover --salvage %s %s'",
			    lower->name, path, path, lower->name);
	if (!reserve_has_cohort(reserve))
		return fail("%s holds no dump, but a mirror that is missing may; attach it, or go on without it with 'rioctl recover %s %s %s'",
			    path, may_replay_ring(reserve, marker) ? "--from-ring" : "--salvage", path,
			    lower->name);
	return 0;
}

/* The reserve has let go of changes that such a lower directory never got. */
static int check_not_restored(const struct reserve *reserve, const struct lower *lower,
			      const struct marker *marker)
{
	const struct mirror *leader = reserve->leader;
	uint64_t stamped = le64toh(leader->header.stamped_tail);

	if (!header_has_ring(&leader->header) ||
	    widen_stamp(marker->stamp.tail, stamped) >= (int64_t)stamped)
		return 0;
	warnx("%s is older than its reserve, as if it had been restored from a snapshot, so what %s holds does not fit it",
	      lower->name, leader->device.path);
	return fail("put the newer file system back, or keep this one with 'rioctl recover --discard %s %s'; before that, 'rioctl recover --extract=DIR %s' can copy the changes out",
		    leader->device.path, lower->name, leader->device.path);
}

int choose_source(struct source *source, const struct reserve *reserve, const struct lower *lower,
		  const struct marker *marker, enum recovery_mode mode)
{
	bool salvages = mode & RECOVER_SALVAGE;

	*source = (struct source){};
	if (check_not_restored(reserve, lower, marker))
		return -1;
	if (marker_has_flag(marker, RIO_REPLAY_SKIPS_DUMP))
		return check_ring_can_be_read(reserve, marker) ?:
		       use_ring_alone(source, reserve, lower, marker, mode);
	dump_load(&source->dump, reserve);
	if (mode & RECOVER_FROM_RING)
		return check_fallback(source, reserve, lower, marker) ?:
		       use_ring_alone(source, reserve, lower, marker, mode);
	if (source->dump.found) {
		source_use_dump(source);
		if (!salvages || !may_replay_ring(reserve, marker) || is_sound_dump(source))
			return 0;
		return use_ring(source, reserve, marker);
	}
	if (!salvages && check_no_dump_is_missed(reserve, lower, marker))
		return -1;
	if (ring_obstacle(reserve, marker) || marker->core.replay_base)
		return 0;
	return use_ring_alone(source, reserve, lower, marker, mode);
}

int choose_source_to_extract(struct source *source, const struct reserve *reserve,
			     const struct marker *marker, bool from_ring)
{
	*source = (struct source){};
	if (from_ring)
		return check_ring_can_be_read(reserve, marker) ?: use_ring(source, reserve, marker);
	dump_load(&source->dump, reserve);
	if (source->dump.found)
		source_use_dump(source);
	if (source->dump.found && is_sound_dump(source))
		return 0;
	if (!ring_obstacle(reserve, marker) && use_ring(source, reserve, marker))
		return -1;
	if (!source->uses_dump && marker_voids_ring(marker))
		return fail("%s holds no dump, and %s; to copy the ring all the same, leave out the lower directory",
			    reserve->leader->device.path, ring_obstacle(reserve, marker));
	if (!source->uses_dump && !ring_is_pending(&source->ring))
		return fail("%s holds no dump, and no changes in a ring", reserve->leader->device.path);
	return 0;
}

void offer_ring(const struct reserve *reserve, const struct marker *marker)
{
	struct ring ring;

	if (ring_obstacle(reserve, marker) || marker->core.replay_base)
		return;
	if (!load_ring(&ring, reserve, marker) && !ring.chain.is_damaged)
		warnx("or use --from-ring, which gives up the whole dump and costs what a power cut does: the ring has the contents of files up to %s",
		      time_text(ring.time).s);
	ring_free(&ring);
}
