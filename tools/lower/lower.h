/* SPDX-License-Identifier: GPL-2.0 */
/* The lower directory, and its objects by handle. */
#ifndef RIO_TOOLS_LOWER_LOWER_H
#define RIO_TOOLS_LOWER_LOWER_H

#include <fcntl.h>
#include <sys/stat.h>

#include "safesync/contents.h"
#include "tools/lib/text.h"

/* Beside the marker, the lower directory has this xattr while a replay is unfinished. */
#define ACTIVITY_XATTR	RIO_MARKER_NAME ".replay"

struct lower {
	const char *name;	/* for messages */
	int tree;		/* a private copy of its mount, without what is mounted on it */
	int root;
	struct rio_ref root_handle;
	long type;		/* as statfs(2) gives it */
};

/* Opens the directory @name, or the root of @private_mount unless that is -1. */
int lower_open(struct lower *lower, const char *name, int private_mount);
void lower_close(struct lower *lower);
bool lower_has_root(const struct lower *lower, const struct rio_ref *handle);
bool lower_is_read_only(const struct lower *lower);
/* The kernel's name for its disk; empty if unknown, as on btrfs. */
struct text lower_device(const struct lower *lower);
/* The process that runs ext4's journal; 0 if it has none, -1 if unknown or not ext4. */
pid_t lower_ext4_journal(const struct lower *lower);
/*
 * Whether the file system may have begun to mount at most @slack seconds before @time, which
 * is when ext4 and btrfs finish what a crash cut short. Always false on XFS.
 */
bool lower_was_mounting(const struct lower *lower, int64_t time, int slack);
/* Whether @bit is set in that @byte of its disk. False if the disk cannot be read. */
bool lower_superblock_has(const struct lower *lower, off_t byte, uint8_t bit);
/* Whether an fsync goes to a log of its own: btrfs's log tree, or ext4's fast commits. */
bool lower_logs_single_inodes(const struct lower *lower);
/*
 * Whether a crash keeps the marker only together with all earlier changes. On btrfs, an fsync
 * by anyone can commit it ahead of them. ext4's fast commits never carry an xattr.
 */
bool lower_commits_in_order(const struct lower *lower);

/* These fail silently, with errno set. */

/* Of @name in @dirfd, or of @dirfd itself if that is "". Follows no symlink. */
int handle_at(int dirfd, const char *name, struct rio_ref *handle);
int lower_open_handle(const struct lower *lower, const struct rio_ref *handle, int flags);
/* An O_PATH descriptor. ESTALE means that the object is gone, has no name, or cannot be read. */
int lower_open_object(const struct lower *lower, const struct rio_ref *handle, struct stat *st);

/* Whether @name in @dir, or @dir itself if that is "", has @handle: 1, 0 or -1. */
int has_handle(int dir, const char *name, const struct rio_ref *handle);
int compare_handles(const void *left, const void *right);

static inline bool same_handle(const struct rio_ref *a, const struct rio_ref *b)
{
	return a->handle_size && a->handle_type == b->handle_type &&
	       a->handle_size == b->handle_size && a->handle_size <= RIO_HANDLE_SIZE &&
	       !memcmp(a->handle, b->handle, a->handle_size);
}

/* Zero if there is none. It is arbitrary for an inode that btrfs has recovered from its log. */
struct timespec birth_time(int fd);

static inline int compare_times(struct timespec a, struct timespec b)
{
	return COMPARE(a.tv_sec, b.tv_sec) ?: COMPARE(a.tv_nsec, b.tv_nsec);
}

static inline bool same_time(struct timespec a, struct timespec b)
{
	return !compare_times(a, b);
}

static inline bool is_disk_error(int error)
{
	return error == EIO || error == EUCLEAN || error == EBADMSG;
}

static inline bool is_out_of_space(int error)
{
	return error == ENOSPC || error == EDQUOT;
}

uint64_t handle_inode(const struct rio_ref *handle);

/* A path to exactly what an O_PATH descriptor refers to, even a symlink. */
struct text fd_path(int fd);

#endif
