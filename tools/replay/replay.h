/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Replay: survey the lower file system, changing nothing; apply the steps,
 * advancing the marker after each; restore the files; commit.
 */
#ifndef RIO_TOOLS_REPLAY_REPLAY_H
#define RIO_TOOLS_REPLAY_REPLAY_H

#include "tools/lower/marker.h"
#include "tools/plan/plan.h"

struct replay {
	const struct lower *lower;
	struct plan plan;
	struct rio_marker marker;
	struct spells spells;
	size_t done;		/* steps that the marker covers */
	size_t conflicts;
	bool has_new_conflict;	/* a change made since the last attempt */
	bool salvage;		/* go on past conflicts, leaving them alone */

	bool is_running;
	uint64_t work;		/* steps, files and pages */
	uint64_t work_done;

	/* What this run did. */
	uint64_t steps_applied;
	uint64_t files_restored;
	uint64_t bytes_restored;
	uint64_t skipped;
};

/* Plans and surveys, and names each conflict. Call replay_free() whatever the result. */
int replay_prepare(struct replay *replay, const struct dump *dump, const struct lower *lower,
		   const struct rio_marker *marker);
/* Returns once the result is durable. */
int replay_run(struct replay *replay);
void replay_free(struct replay *replay);
/* Comes before each piece of @work. */
int replay_keep_going(struct replay *replay, uint64_t work);

/* The survey has settled this, so to fail to open a node that exists is an error, even ESTALE. */
static inline bool node_exists(const struct node *node)
{
	return node && node->handle.handle_size;
}

/* survey.c: what exists, and what others have changed */
int survey(struct replay *replay);
bool changed_by_others(const struct replay *replay, const struct stat *st);
/* What an entry holds now: an empty handle for nothing. */
int entry_look_up(const struct replay *replay, const struct dir_entry *entry, struct rio_ref *handle,
		  struct stat *st);

/* conflict.c */
void group_nodes(struct replay *replay);
bool in_conflict(struct group *group);
void node_conflict(struct replay *replay, struct node *node, const char *why);
void entry_conflict(struct replay *replay, struct dir_entry *entry, const char *why);

/* originals.c: keeps damaged new files from replacing old ones */
int original_set_aside(const struct replay *replay, const struct step *step);
int originals_put_back(const struct replay *replay);

/* rebind.c: finds what an interrupted replay created */
int rebind(struct replay *replay);

/* contain.c: forgets the old nodes that do not lie beneath the lower directory */
int contain_directory(struct replay *replay, struct node *node, int fd);
int contain_files(struct replay *replay);
/* 1 if the label leads to @handle, 0 if not, or -1 with errno set if the disk fails. */
int follow_label(const struct lower *lower, const struct node *node, const struct rio_ref *handle);

/* search.c: looks up every name with the inode number of one of @wanted, and sets is_contained */
int search_tree(const struct lower *lower, struct node **wanted, size_t count);

/* space.c */
int check_space(const struct replay *replay);

/* apply.c and restore.c return 0, -1, or CONFLICT with errno meaningless. */
#define CONFLICT	1
int apply_step(struct replay *replay, const struct step *step);
int restore_file(struct replay *replay, const struct file *file);
/* Writes the file's good pages to @fd. Returns how many bytes, or -1. */
int64_t write_pages(struct replay *replay, const struct file *file, int fd);

/* attributes.c: these fail silently, with errno set; @fd may be O_PATH */
int set_owner(int fd, uid_t uid, gid_t gid);
int set_mode(int fd, mode_t mode);
int set_times(int fd, const struct timespec times[2]);
int set_xattr(int fd, const struct xattr *xattr);
int remove_xattr(int fd, const char *name);
int set_all_attributes(int fd, const struct record *record);

#endif
