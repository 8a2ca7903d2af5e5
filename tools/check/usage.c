// SPDX-License-Identifier: GPL-2.0
#include <sys/stat.h>

#include "tools/check/disks.h"
#include "tools/check/findings.h"
#include "tools/check/usage.h"
#include "tools/lib/fstab.h"

#define CRASH_DIRECTORY	"/var/crash"

static bool is_within(const char *path, const char *directory)
{
	size_t length = strcmp(directory, "/") ? strlen(directory) : 0;

	return !strncmp(path, directory, length) && (!path[length] || path[length] == '/');
}

/* The source may be covered by Rio itself, so only the table of mounts knows what holds it. */
static const char *lower_device_of(const struct mounts *mounts, const char *source)
{
	struct libmnt_iter *iter = must(mnt_new_iter(MNT_ITER_FORWARD));
	struct libmnt_fs *fs, *holder = NULL;
	struct stat st;

	while (!mnt_table_next_fs(mounts->table, iter, &fs))
		if (mnt_fs_match_fstype(fs, "ext4,xfs,btrfs") &&
		    is_within(source, mnt_fs_get_target(fs)) &&
		    (!holder || is_within(mnt_fs_get_target(fs), mnt_fs_get_target(holder))))
			holder = fs;
	mnt_free_iter(iter);
	if (!holder || (!stat(source, &st) && S_ISBLK(st.st_mode)))
		return source;
	return mnt_fs_get_source(holder);
}

static void check_encryption(const struct mounts *mounts, struct libmnt_fs *fs)
{
	const char *target = mnt_fs_get_target(fs);

	if (is_encrypted(lower_device_of(mounts, mnt_fs_get_source(fs) ?: "")))
		finding(LEVEL_WARNING, "encryption",
			"use a self-encrypting disk as the reserve, or keep secrets off this mount",
			"%s is on dm-crypt, but a crash writes its recent data to the reserve in plaintext",
			target);
	else
		passed("encryption", "%s is not on dm-crypt, so its reserve gives nothing away", target);
}

static void check_health(struct libmnt_fs *fs)
{
	const char *target = mnt_fs_get_target(fs);
	int error = mount_number(fs, "error");

	if (error)
		finding(LEVEL_ERROR, "mount", "free some space on the lower disk, or repair it",
			"the checkpoints of %s fail: %s", target, strerror(error));
	else if (mount_number(fs, "write_through"))
		finding(LEVEL_ERROR, "mount", "replace the reserve, and mount again",
			"%s has no working reserve, and waits for the disk at every change", target);
	else if (is_degraded(mount_value(fs, "mirrors").s))
		finding(LEVEL_WARNING, "mount",
			"unmount, attach the mirror or run 'rioctl mirror replace', and mount again",
			"a mirror of the reserve of %s is missing or has failed", target);
	else if (has_option(fs, "noprotect"))
		finding(LEVEL_WARNING, "mount", "mount it without noprotect",
			"%s is open to the kernel's stray stores", target);
	else
		passed("mount", "%s is protected", target);
}

void check_mounts(const struct mounts *mounts)
{
	for (size_t i = 0; i < mounts->count; i++) {
		struct value mirrors = mount_value(mounts->list[i], "mirrors");
		struct mirror_line line;

		check_health(mounts->list[i]);
		for (const char *text = mirrors.s; next_mirror(&text, &line);)
			if (!strcmp(line.state, "ok"))
				check_reserve_device(line.device);
		check_encryption(mounts, mounts->list[i]);
	}
}

static void check_entry(const struct mounts *mounts, struct libmnt_fs *entry)
{
	scoped_string target = must(mnt_resolve_path(mnt_fs_get_target(entry), NULL));
	struct libmnt_fs *fs = mnt_table_find_target(mounts->table, target, MNT_ITER_BACKWARD);

	if (systemd_would_skip(target))
		finding(LEVEL_ERROR, "fstab", SKIPPED_REMEDY, SKIPPED_PROBLEM, target);
	else if (!has_option(entry, "noauto") && !(fs && mnt_fs_match_fstype(fs, "rio,autofs")))
		finding(LEVEL_ERROR, "fstab", "mount it by hand, which says what is wrong",
			"%s is not mounted", target);
	else if (has_option(entry, "nofail") && covers_its_source(entry))
		finding(LEVEL_WARNING, "fstab",
			"drop nofail, or mount on a directory other than the lower one",
			"if the mount of %s fails, services start on the stale directory", target);
	else
		passed("fstab", "the line for %s is in order", target);
}

void check_fstab(const struct mounts *mounts)
{
	if (first_bad_fstab_line())
		finding(LEVEL_WARNING, "fstab", "correct it; options take commas and no spaces",
			"line %d cannot be read, so a boot may skip it or drop options",
			first_bad_fstab_line());
	for (struct libmnt_fs *entry; (entry = next_fstab_entry());)
		check_entry(mounts, entry);
}

void check_kdump(const struct mounts *mounts)
{
	bool on_rio = false;
	struct stat st;

	for (size_t i = 0; i < mounts->count; i++)
		on_rio |= !stat(CRASH_DIRECTORY, &st) &&
			  st.st_dev == mnt_fs_get_devno(mounts->list[i]);
	if (!atoi(read_value("/sys/kernel/kexec_crash_loaded").s))
		passed("kdump", "not in use");
	else if (on_rio)
		finding(LEVEL_WARNING, "kdump", "have kdump save to a file system without Rio",
			CRASH_DIRECTORY " is on Rio, which kdump's kernel may lack the memory to mount");
	else
		passed("kdump", "loaded; it starts once Rio's dump is written");
}
