// SPDX-License-Identifier: GPL-2.0
#include "tools/plan/fold.h"
#include "tools/plan/paths.h"
#include "tools/survey/originals.h"

static bool may_be_damaged(const struct plan *plan, const struct node *node)
{
	const struct file *file = node->file;

	if (file && (file->bad_pages || file->is_mended))
		return true;
	if (!node->is_new)
		return false;
	if (!file)
		return plan_lacks_pages(plan) || plan->bad_slots || plan->log_is_broken;
	return plan_lacks_pages(plan) && file->page_count < howmany(file->slot.size, RIO_BLOCK_SIZE);
}

static bool endangers_original(const struct plan *plan, const struct dir_entry *entry)
{
	const struct node *original = entry->replaces_old ? entry->replaces_old->other : NULL;
	const struct node *last = entry->wanted;

	return node_exists(original) && original->type == S_IFREG && last && last != original &&
	       last->type == S_IFREG && may_be_damaged(plan, last);
}

void originals_prepare(struct survey *survey)
{
	for_each_entry(entry, &survey->plan.graph) {
		scoped_string name = NULL;

		if (!endangers_original(&survey->plan, entry))
			continue;
		name = formatted("%.200s.~%" PRIu64 "~", entry->name, entry->replaces_old->record.seq);
		entry->aside = graph_add_entry(&survey->plan.graph, entry->dir,
						     (struct bytes){ name, strlen(name) });
		entry->aside->stands_for = entry;
	}
}

int originals_keep(struct survey *survey)
{
	for_each_entry(entry, &survey->plan.graph) {
		struct node *original = entry->aside ? entry->replaces_old->other : NULL;
		scoped_fd fd = -1;
		struct stat st;

		if (!original || !original->places)
			continue;
		fd = open_node(survey, original, &st);
		if (fd < 0)
			return cannot_examine(entry_path(entry));
		if (!st.st_size)
			continue;
		entry_want(entry->aside, entry->wanted);
		entry_want(entry, original);
	}
	return 0;
}

void originals_report(const struct survey *survey)
{
	for_each_entry(entry, &survey->plan.graph) {
		scoped_string path = NULL;

		if (!entry->aside || !entry->aside->found)
			continue;
		path = entry_path(entry);
		warnx("%s may be damaged in the dump: the older file keeps that name, and the new one is %s",
		      escaped(path).s, escaped(entry->aside->name).s);
	}
}
