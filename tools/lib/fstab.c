// SPDX-License-Identifier: GPL-2.0
#include "tools/lib/fstab.h"

static int bad_line;

static int note_bad_line(struct libmnt_table *table __attribute__((__unused__)),
			 const char *path __attribute__((__unused__)), int line)
{
	bad_line = bad_line ?: line;
	return 1;	/* go on with the next */
}

static struct libmnt_table *fstab(void)
{
	static struct libmnt_table *table;

	if (!table) {
		table = must(mnt_new_table());
		mnt_table_set_parser_errcb(table, note_bad_line);
		mnt_table_parse_fstab(table, NULL);
	}
	return table;
}

int first_bad_fstab_line(void)
{
	fstab();
	return bad_line;
}

struct libmnt_fs *next_fstab_entry(void)
{
	static struct libmnt_iter *iter;
	struct libmnt_fs *entry;

	iter = iter ?: must(mnt_new_iter(MNT_ITER_FORWARD));
	while (!mnt_table_next_fs(fstab(), iter, &entry))
		if (mnt_fs_match_fstype(entry, "rio"))
			return entry;
	return NULL;
}

bool systemd_would_skip(const char *target)
{
	struct libmnt_fs *first, *last;

	if (access("/run/systemd/system", F_OK))
		return false;
	first = mnt_table_find_target(fstab(), target, MNT_ITER_FORWARD);
	last = mnt_table_find_target(fstab(), target, MNT_ITER_BACKWARD);
	return first && !mnt_fs_match_fstype(first, "rio") && mnt_fs_match_fstype(last, "rio");
}

bool covers_its_source(struct libmnt_fs *entry)
{
	scoped_string source = mnt_resolve_path(mnt_fs_get_srcpath(entry), NULL);
	scoped_string target = mnt_resolve_path(mnt_fs_get_target(entry), NULL);

	return source && target && !strcmp(source, target);
}
