// SPDX-License-Identifier: GPL-2.0
#include <linux/magic.h>
#include <search.h>

#include "tools/plan/fold.h"
#include "tools/plan/paths.h"
#include "tools/survey/conflict.h"
#include "tools/survey/contain.h"
#include "tools/survey/entries.h"
#include "tools/survey/in_flight.h"
#include "tools/survey/objects.h"
#include "tools/survey/originals.h"
#include "tools/survey/survey.h"

/* How long after it begins to mount a file system may still be cleaning up after the crash. */
#define ORPHAN_SECONDS		3
#define LOG_REPLAY_SECONDS	10

/* The ring gives only the lowest of a file's cuts, and a checkpoint may have been at any of them. */
static bool may_have_been_cut_to(const struct survey *survey, const struct file *file, uint64_t size)
{
	return file->slot.cut == size || (file->slot.cut < size && !survey->plan.source->uses_dump);
}

/* As it mounts, ext4 finishes a truncate that the crash cut short, and stamps the file. */
static bool was_truncated_by_mounting(const struct survey *survey, const struct node *node,
				      const struct stat *st)
{
	return survey->lower->type == EXT4_SUPER_MAGIC && node->file &&
	       may_have_been_cut_to(survey, node->file, st->st_size) && st->st_mtime == st->st_ctime &&
	       lower_was_mounting(survey->lower, st->st_ctime, ORPHAN_SECONDS);
}

/*
 * A file system that replays a change of names from a log of its own stamps the directory, and
 * the object without changing its mtime. The ring does not tell which files were renamed.
 */
static bool was_renamed_by_mounting(const struct survey *survey, const struct node *node,
				    const struct stat *st)
{
	bool as_directory = node->child_count && st->st_mtime == st->st_ctime;
	bool as_object = (node->entry || !survey->plan.source->uses_dump) &&
			 (st->st_mtime > st->st_ctime || !is_from_others(survey, st->st_mtime));

	return (as_directory || as_object) &&
	       lower_was_mounting(survey->lower, st->st_ctime, LOG_REPLAY_SECONDS) &&
	       lower_logs_single_inodes(survey->lower);
}

/* Setting such a flag commits every earlier change, and no attribute can change after it. */
static bool is_sealed_by_flag(int fd)
{
	struct statx st;

	return !statx(fd, "", AT_EMPTY_PATH, 0, &st) &&
	       st.stx_attributes & (STATX_ATTR_IMMUTABLE | STATX_ATTR_APPEND);
}

/*
 * Whether the disk is known to have the node's last change of attributes, so that a difference
 * comes from a later call. Replay could undo only part of that one: an old node's records need
 * not mention the ACL that it set. The root is committed together with the marker on it.
 */
static bool has_its_attributes(const struct survey *survey, const struct node *node)
{
	const struct step *last = last_attribute_change(node);

	if (!last)
		return true;
	return node->origin == NODE_OLD &&
	       (node->is_root ? marker_covers(survey, last) : marker_proves(survey, last));
}

/* Returns 1 if replay has to set any of the node's attributes, 0 if not, or -1. */
static int compare_attributes(const struct survey *survey, const struct node *node, int fd,
			      const struct stat *st)
{
	struct attributes wanted;
	int differ;

	if (has_its_attributes(survey, node))
		return 0;
	wanted = fold_attributes(node);
	differ = attributes_differ(fd, &wanted);
	free(wanted.xattrs);
	/* Other things move the times of files and directories, so those are no evidence. */
	if (!differ && node->timed_by && !S_ISREG(st->st_mode) && !S_ISDIR(st->st_mode))
		differ = !same_time(st->st_atim, node->times[0]) ||
			 !same_time(st->st_mtim, node->times[1]);
	if (differ > 0 && !node->changed_by_others && is_sealed_by_flag(fd))
		return 0;
	return differ;
}

static int examine_node(struct survey *survey, struct node *node)
{
	struct stat st;
	scoped_fd fd = open_node(survey, node, &st);
	int differ;

	if (fd < 0)
		return cannot_examine(node_path(node));
	node->changed_by_others = is_from_others(survey, st.st_ctime);
	if (node->changed_by_others && (was_truncated_by_mounting(survey, node, &st) ||
					was_renamed_by_mounting(survey, node, &st))) {
		node->changed_by_others = false;
		survey->first_mount_stamp = MIN(survey->first_mount_stamp, st.st_ctime);
	}
	differ = compare_attributes(survey, node, fd, &st);
	node->attributes_differ = differ > 0;
	return differ < 0 ? cannot_examine(node_path(node)) : 0;
}

/* Finding a file may take a walk of the whole tree, so this spares those that are as wanted. */
static int contain_pending_files(struct survey *survey)
{
	struct node **nodes = NULL;
	size_t count = 0;
	int result;

	for_each_node(node, &survey->plan.graph)
		if (node_exists(node) && !node->is_contained && is_pending(node))
			*APPEND(nodes, count) = node;
	result = contain_files(survey, nodes, count);
	free(nodes);
	return result;
}

/* The ring learns of a removal only after the lower disk, so there it is nothing unusual. */
static void note_data_without_file(struct survey *survey)
{
	const struct plan *plan = &survey->plan;

	for (size_t i = 0; i < plan->file_count; i++) {
		const struct node *node = plan->files[i].node;

		/* A slot has no label if its file had lost its last name. */
		if (node->origin != NODE_OLD || node->type || !node->label || node->entry)
			continue;
		if (!plan->source->uses_dump)
			survey->removed_files++;
		else
			warnx("%s has been removed, so its changes in the dump are not restored",
			      escaped(node->label).s);
	}
	/* But if it has forgotten records that it had committed, it may never have had those files. */
	if (survey->removed_files && survey->marked_seq < plan->source->ring.chain.durable_seq)
		survey->may_lack_records = true;
}

static int compare_with_lower(struct survey *survey)
{
	if (find_old_nodes(survey) || find_born_nodes(survey))
		return -1;
	originals_prepare(survey);
	if (look_up_entries(survey) || originals_keep(survey))
		return -1;
	for_each_node(node, &survey->plan.graph)
		if (node_exists(node) && examine_node(survey, node))
			return -1;
	survey_tally(survey);
	if (contain_pending_files(survey))
		return -1;
	accept_calls_in_flight(survey);
	find_conflicts(survey);
	note_data_without_file(survey);
	return 0;
}

/*
 * The plan starts at the last checkpoint, whatever the marker says. Only if the log is damaged
 * before the marker, or the dump does not say where the checkpoint was, is the marker the best
 * start that is left.
 */
static int build_plan(struct survey *survey, const struct source *source)
{
	const struct dump *dump = &source->dump;
	struct plan *plan = &survey->plan;

	if (!source->uses_dump)
		return plan_build(plan, source, survey->marked_seq);
	if (plan_build(plan, source, dump->durable_seq))
		return -1;
	if (survey->marked_seq == plan->base ||
	    (dump->has_summary && plan->base + plan->step_count >= survey->marked_seq))
		return 0;
	survey->may_lack_records = !lower_commits_in_order(survey->lower);
	plan_free(plan);
	return plan_build(plan, source, survey->marked_seq);
}

int survey_lower(struct survey *survey, const struct source *source, const struct lower *lower,
		 const struct marker *marker, bool dump_wins)
{
	uint64_t durable = source->uses_dump ? source->dump.durable_seq : 0;
	uint64_t marked = MAX(le64toh(marker->core.seq), durable);
	int result;

	if (marker->core.replay_base)
		marked = (le64toh(marker->core.replay_base) & ~RIO_REPLAY_FLAGS) - 1;
	*survey = (struct survey){
		.lower = lower,
		.plan.source = source,
		.marker = *marker,
		.dump_wins = dump_wins,
		.marked_seq = marked,
		.first_mount_stamp = INT64_MAX,
	};
	if (marked >= ~RIO_REPLAY_FLAGS || marked < durable)
		return fail("the marker of %s does not fit the %s", lower->name, source_name(source));
	if (build_plan(survey, source) ||
	    activity_read(&survey->activity, lower, marker, source->crash_time) ||
	    birth_list_read(&survey->birth_list, lower, marker))
		return -1;
	result = compare_with_lower(survey);
	progress_end();
	return result;
}

static void free_nothing(void *item __attribute__((__unused__)))
{
}

void survey_free(struct survey *survey)
{
	tdestroy(survey->nodes_by_handle, free_nothing);
	tdestroy(survey->known_directories, free);
	birth_list_free(&survey->birth_list);
	plan_free(&survey->plan);
}
