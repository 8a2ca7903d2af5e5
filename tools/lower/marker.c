// SPDX-License-Identifier: GPL-2.0
#include <glob.h>
#include <sys/xattr.h>

#include "tools/lib/sysfs.h"
#include "tools/lower/marker.h"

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
	if (!vital && is_out_of_space(errno))
		return 0;
	return fail_errno("cannot record replay's progress on %s", lower->name);
}

static int sync_and_change(const struct lower *lower, struct rio_marker *marker)
{
	if (syncfs(lower->root))
		return fail_errno("cannot sync %s", lower->name);
	marker->replay_base ^= htole64(RIO_REPLAY_TOGGLE);
	return marker_write(lower, marker, false);
}

/*
 * XFS flushes the disk's cache only if its log has something to force, so the marker changes
 * between two syncs. The second change fails on a file system that has gone read-only,
 * which syncfs() does not report.
 */
int marker_commit(const struct lower *lower, const struct rio_marker *marker)
{
	struct rio_marker toggled = *marker;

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
