// SPDX-License-Identifier: GPL-2.0
/*
 * A whole old version is worth more than part of a new one, but not more than the
 * changes around it. So every step is applied, and an old file that a damaged one
 * will replace first gets a second name. In the end the two change places.
 */
#include "tools/replay/replay.h"

struct aside {
	char name[NAME_MAX + 1];
};

static bool may_be_damaged(const struct plan *plan, const struct node *node)
{
	const struct file *file = node->file;

	if (file && file->bad_pages)
		return true;
	if (!node->is_new)
		return false;
	if (!file)
		return plan_lacks_pages(plan) || plan->bad_slots || plan->log_is_broken;
	return plan_lacks_pages(plan) && file->page_count < howmany(file->slot.size, RIO_BLOCK_SIZE);
}

static bool keeps_original(const struct plan *plan, const struct dir_entry *entry)
{
	const struct node *last = entry->holder;

	return entry->ousting && entry->ousting->other->type == S_IFREG && node_exists(entry->dir) &&
	       last && last->type == S_IFREG && may_be_damaged(plan, last);
}

static struct aside name_aside(const struct dir_entry *entry)
{
	struct aside aside;

	snprintf(aside.name, sizeof(aside.name), "%.200s.~%" PRIu64 "~", entry->name,
		 entry->ousting->record.seq);
	return aside;
}

/* 1, 0, or -1 with errno set. */
static int holds(int dir, const char *name, const struct node *node)
{
	struct rio_ref handle;

	if (handle_at(dir, name, &handle))
		return errno == ENOENT ? 0 : -1;
	return same_handle(&handle, &node->handle);
}

static int set_aside(int dir, const struct dir_entry *entry)
{
	const struct node *original = entry->ousting->other;
	const struct aside aside = name_aside(entry);
	int found = holds(dir, aside.name, original);
	struct stat st;

	if (found)
		return MIN(found, 0);
	found = holds(dir, entry->name, original);
	if (found <= 0)
		return found;
	if (fstatat(dir, entry->name, &st, AT_SYMLINK_NOFOLLOW))
		return -1;
	/* It may be an earlier draft, whose data never left RAM. */
	return st.st_size ? linkat(dir, entry->name, dir, aside.name, 0) : 0;
}

static int put_back(int dir, const struct dir_entry *entry)
{
	const struct aside aside = name_aside(entry);
	int found = holds(dir, aside.name, entry->ousting->other);
	scoped_string path = NULL;

	if (found > 0)
		found = holds(dir, entry->name, entry->holder);
	if (found <= 0)
		return found;
	/* A further attempt would not find the new file, to write its data again. */
	if (syncfs(dir) || renameat2(dir, aside.name, dir, entry->name, RENAME_EXCHANGE))
		return -1;
	path = entry_path(entry);
	warnx("%s may be damaged in the dump: the older file keeps that name, and the new one is %s",
	      escaped(path).s, escaped(aside.name).s);
	return 0;
}

static int act_on(const struct replay *replay, const struct dir_entry *entry,
		  int (*action)(int dir, const struct dir_entry *entry))
{
	scoped_string path = NULL;
	scoped_fd dir = -1;

	if (!keeps_original(&replay->plan, entry))
		return 0;
	path = entry_path(entry);
	dir = lower_open_handle(replay->lower, &entry->dir->handle,
				O_RDONLY | O_DIRECTORY | O_NOATIME);
	if (dir < 0 || action(dir, entry))
		return fail_errno("cannot keep the older %s", escaped(path).s);
	return 0;
}

int original_set_aside(const struct replay *replay, const struct step *step)
{
	const struct dir_entry *entry = step->entries[1];

	return entry && entry->ousting == step ? act_on(replay, entry, set_aside) : 0;
}

int originals_put_back(const struct replay *replay)
{
	const struct plan *plan = &replay->plan;

	for (size_t i = 0; i < plan->entry_count; i++)
		if (!in_conflict(&plan->entries[i]->group) &&
		    act_on(replay, plan->entries[i], put_back))
			return -1;
	return 0;
}
