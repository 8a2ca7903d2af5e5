// SPDX-License-Identifier: GPL-2.0
#include <sys/xattr.h>

#include "tools/lower/marker.h"
#include "tools/reserve/module.h"

int marker_peek(const struct lower *lower, struct marker *marker)
{
	struct rio_stamped_marker stored = {};
	ssize_t size = fgetxattr(lower->root, RIO_MARKER_NAME, &stored, sizeof(stored));

	*marker = (struct marker){ stored.marker, stored.stamp, size == sizeof(stored) };
	if (size == sizeof(stored) || size == sizeof(stored.marker))
		return 1;
	if (size >= 0)
		errno = ERANGE;
	return errno == ENODATA || errno == EOPNOTSUPP ? 0 : -1;
}

int marker_read(const struct lower *lower, struct marker *marker)
{
	int marked = marker_peek(lower, marker);

	if (marked >= 0)
		return marked;
	if (errno != ERANGE)
		return fail_errno("cannot read the marker of %s", lower->name);
	return fail("the marker of %s is damaged or from a newer Rio; to go on without any dump, run 'rioctl recover --forget %s'",
		    lower->name, lower->name);
}

int marker_check_idle(const struct lower *lower, const struct marker *marker)
{
	if (module_has_mounted(marker->core.uuid))
		return fail("%s is in use: its reserve belongs to a Rio mount, which 'rioctl status' shows; unmount that first",
			    lower->name);
	return 0;
}

int marker_write(const struct lower *lower, const struct marker *marker, bool vital)
{
	struct rio_stamped_marker stored = { marker->core, marker->stamp };
	size_t size = marker->is_stamped ? sizeof(stored) : sizeof(stored.marker);

	if (!fsetxattr(lower->root, RIO_MARKER_NAME, &stored, size, 0))
		return 0;
	if (!vital && is_out_of_space(errno))
		return 0;
	return fail_errno("cannot record replay's progress on %s", lower->name);
}

static int sync_and_change(const struct lower *lower, struct marker *marker)
{
	if (syncfs(lower->root))
		return fail_errno("cannot sync %s", lower->name);
	marker->core.replay_base ^= htole64(RIO_REPLAY_TOGGLE);
	return marker_write(lower, marker, false);
}

/*
 * XFS flushes the disk's cache only if its log has something to force, so the marker changes
 * between two syncs. The second change fails on a file system that has gone read-only,
 * which syncfs() does not report.
 */
int marker_commit(const struct lower *lower, const struct marker *marker)
{
	struct marker toggled = *marker;

	if (sync_and_change(lower, &toggled))
		return -1;
	return sync_and_change(lower, &toggled);
}

int marker_remove(const struct lower *lower)
{
	if ((fremovexattr(lower->root, ACTIVITY_XATTR) && errno != ENODATA) ||
	    (fremovexattr(lower->root, RIO_MARKER_NAME) && errno != ENODATA) ||
	    syncfs(lower->root))
		return fail_errno("cannot remove the marker of %s", lower->name);
	return 0;
}
