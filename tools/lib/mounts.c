// SPDX-License-Identifier: GPL-2.0
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "tools/lib/mounts.h"

struct value mount_value(struct libmnt_fs *fs, const char *name)
{
	dev_t device = mnt_fs_get_devno(fs);

	return read_value(RIO_SYSFS "/%u:%u/%s", major(device), minor(device), name);
}

int64_t mount_number(struct libmnt_fs *fs, const char *name)
{
	return strtoll(mount_value(fs, name).s, NULL, 10);
}

bool next_mirror(const char **text, struct mirror_line *line)
{
	int length;

	if (sscanf(*text, "%255s %31s %31s%n", line->device, line->driver, line->state, &length) < 3)
		return false;
	*text += length;
	return true;
}

bool is_degraded(const char *mirrors)
{
	struct mirror_line line;

	while (next_mirror(&mirrors, &line))
		if (strcmp(line.state, "ok"))
			return true;
	return false;
}

/* Adds the Rio mounts on @device, or on any if it is 0, but no bind mount of one. */
static bool add_mounts(struct mounts *mounts, dev_t device)
{
	struct libmnt_iter *iter = must(mnt_new_iter(MNT_ITER_FORWARD));
	struct libmnt_fs *fs;
	bool found = false;

	while (!mnt_table_next_fs(mounts->table, iter, &fs)) {
		bool listed = false;

		if (!mnt_fs_match_fstype(fs, "rio") || (device && device != mnt_fs_get_devno(fs)))
			continue;
		found = true;
		for (size_t i = 0; i < mounts->count; i++)
			listed |= mnt_fs_get_devno(mounts->list[i]) == mnt_fs_get_devno(fs);
		if (!listed)
			*APPEND(mounts->list, mounts->count) = fs;
	}
	mnt_free_iter(iter);
	return found;
}

const struct mounts *find_mounts(char *const *paths, int count)
{
	static struct mounts mounts;
	struct stat st;

	mounts.table = mnt_new_table_from_file("/proc/self/mountinfo");
	if (!mounts.table)
		err(EXIT_FAILURE, "cannot read /proc/self/mountinfo");
	if (!count)
		add_mounts(&mounts, 0);
	for (int i = 0; i < count; i++) {
		if (stat(paths[i], &st))
			err(EXIT_FAILURE, "%s", paths[i]);
		if (!add_mounts(&mounts, st.st_dev))
			errx(EXIT_FAILURE, "%s is not on a Rio mount; 'rioctl status' lists them",
			     paths[i]);
	}
	return &mounts;
}
