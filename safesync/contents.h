/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What the saved pages hold besides file data, and the marker that ties them to
 * the lower file system. The kernel writes these structures, safe sync copies
 * them unread, and replay interprets them.
 *
 * Every checksum is XXH64 with seed 0 unless its field says otherwise.
 */
#ifndef RIO_SAFESYNC_CONTENTS_H
#define RIO_SAFESYNC_CONTENTS_H

#include <linux/types.h>

#define RIO_BLOCK_SIZE		4096

/* Owners of registered pages. */
#define RIO_OWNER_LOG		1	/* index ascends with the records */
#define RIO_OWNER_OBJECTS	2	/* index is unique and means nothing */
#define RIO_FIRST_OBJECT_ID	16	/* and up: file data; ids are never reused */

/* In place of a page's checksum: mapped writable, being written, or not file data. */
#define RIO_UNSUMMED		0

struct rio_time {
	__le64 sec;		/* signed */
	__le32 nsec;
} __attribute__((__packed__));

#define RIO_HANDLE_SIZE		22

/*
 * An object's identity; all zeros for no object. The handle is the lower file
 * system's, as name_to_handle_at(2) gives it. It can be trusted only if the
 * object's creation was committed before the crash: otherwise it may come to
 * name another file, and the object is known by @birth alone.
 */
struct rio_ref {
	__le64 birth;		/* sequence number that created it; 0 if long committed */
	__u8 handle_type;
	__u8 handle_size;
	__u8 handle[RIO_HANDLE_SIZE];
};

/* The object table: one slot for each regular file with changes only in RAM. */

#define RIO_NO_CUT		0x7fffffffffffffffULL
#define RIO_LABEL_SIZE		328

/*
 * Replay shortens the lower file to @cut if it is longer, writes the file's
 * pages as far as @size, punches the hole, then sets the size and the times.
 */
struct rio_object_state {
	__le64 size;
	__le64 cut;		/* lower data from here on has been truncated away */
	__le64 hole_start;	/* bytes that a call in flight is zeroing */
	__le64 hole_end;
	struct rio_time atime;
	struct rio_time mtime;
	__le64 checksum;	/* of the fields above, seeded with the slot's checksum */
};

struct rio_object_slot {
	__le64 id;		/* stored last; zero while the slot is free */
	struct rio_ref ref;
	__le64 checksum;	/* of @ref, seeded with @id */
	__le64 current_state;	/* 0 or 1; the other state may be half written */
	struct rio_object_state state[2];
	/*
	 * A path that the file once had, from the mount's root, with a leading
	 * slash and a NUL; only its last component if it is too long. It may
	 * be empty if the file has no name. A hint: it has no checksum and may
	 * be torn.
	 */
	char label[RIO_LABEL_SIZE];
};

/*
 * The namespace log. Records are packed from the start of a page, never cross
 * into the next, and end at a zero size. Sequence numbers start at 1 in each
 * epoch and have no gaps beyond durable_seq.
 */

enum rio_op {
	RIO_OP_CREATE = 1,	/* any kind of object, or an O_TMPFILE's first name */
	RIO_OP_TMPFILE = 2,	/* gives an O_TMPFILE its birth; nothing to replay */
	RIO_OP_LINK = 3,
	RIO_OP_REMOVE = 4,	/* unlink or rmdir */
	RIO_OP_RENAME = 5,
	RIO_OP_SETATTR = 6,
	RIO_OP_SETXATTR = 7,
	RIO_OP_REMOVEXATTR = 8,
	RIO_OP_FALLOCATE = 9,
};

#define RIO_RECORD_ALIGN	8

/*
 * An operation's outcome. The attributes are those of @object afterwards. A
 * regular file's times are to be taken from its slot, if it has one, and from a
 * record only when that creates it.
 */
struct rio_record {
	__le16 size;		/* with the fields, aligned; stored last */
	__le16 op;
	__le32 flags;		/* renameat2(2)'s flags or fallocate(2)'s mode */
	__le64 checksum;	/* from @seq to the end, seeded with the 8 bytes above */
	__le64 seq;
	struct rio_ref object;
	__le32 mode;
	__le32 uid;
	__le32 gid;
	__le32 rdev;		/* the kernel's new_encode_dev() */
	struct rio_time atime;
	struct rio_time mtime;
	/* Then fields, each aligned, up to @size. */
};

enum rio_field_type {
	RIO_FIELD_NAME = 1,	/* rio_name: create, link, remove; a rename's source */
	RIO_FIELD_NEW_NAME = 2,	/* rio_name: a rename's destination */
	RIO_FIELD_OTHER = 3,	/* rio_ref: what a rename replaced or exchanged with */
	RIO_FIELD_WHITEOUT = 4,	/* rio_whiteout: what a rename left behind */
	RIO_FIELD_TARGET = 5,	/* a new symlink's text, without a NUL */
	RIO_FIELD_XATTR = 6,	/* name, NUL, value; a create lists all that it has */
	RIO_FIELD_RANGE = 7,	/* rio_range: fallocate */
};

struct rio_field {
	__le32 type;
	__le32 size;		/* of the value that follows, without padding */
};

struct rio_name {
	struct rio_ref dir;
	struct rio_time dir_mtime;	/* afterwards */
	char name[];		/* one component, without a NUL */
} __attribute__((__packed__));

struct rio_whiteout {
	struct rio_ref ref;
	__le32 uid;
	__le32 gid;
};

struct rio_range {
	__le64 offset;
	__le64 length;
};

/*
 * The marker, an xattr of the lower directory. It is committed before a mount
 * is visible and removed once the reserve is clean again. Before an operation
 * changes anything, the marker is advanced past every record that shares a name
 * or an object with it. So replay can rule out that a call in flight has changed
 * what the marker does not cover. There are two exceptions: operations may give
 * and take different names in one directory, and may change the attributes of a
 * file or directory whose create is beyond the marker too.
 */
#define RIO_MARKER_NAME		"trusted.rio"

/* In replay_base: the replay that has begun ignores the checksums taken in RAM. */
#define RIO_REPLAY_TRUSTS_RAM	(1ULL << 63)
/* In replay_base: the replay does not count its progress in @seq, as Rio 0.1's did. */
#define RIO_REPLAY_CONVERGES	(1ULL << 62)
/* In replay_base: means nothing. Replay flips it to give the journal something to commit. */
#define RIO_REPLAY_TOGGLE	(1ULL << 61)
/* In replay_base: the replay takes the ring, and has set the stamp's head to how far. */
#define RIO_REPLAY_USES_RING	(1ULL << 60)
/* In replay_base: the replay takes no dump, even if one turns up. */
#define RIO_REPLAY_SKIPS_DUMP	(1ULL << 59)
/* In replay_base: the replay's result is durable, and the reserve has only to be marked clean. */
#define RIO_REPLAY_FINISHED	(1ULL << 58)
#define RIO_REPLAY_FLAGS	(~(RIO_REPLAY_FINISHED - 1))

struct rio_marker {
	__u8 uuid[16];		/* the reserve's */
	__le64 epoch;
	__le64 seq;		/* every record up to this one had been carried out below */
	/* Replay's own; the kernel writes zeros. */
	__le64 replay_base;	/* 1 + the kernel's last @seq, and RIO_REPLAY_FLAGS */
	__le64 replay_witness;	/* docs/internals/format.md has its two meanings */
};

/* In a stamp's flags: the reserve has failed, and the lower file system has gone on without it. */
#define RIO_STAMP_RING_VOID	1

/*
 * Ties the lower file system to one stretch of the ring. In format 2 it follows
 * the marker in the same xattr. The fields hold the low 32 bits of their values,
 * so that the xattr still fits in an inode of ext4.
 */
struct rio_stamp {
	__le32 generation;	/* every mirror in use had a header of at least this one */
	__le32 head;		/* the ring was durable up to this position */
	__le32 tail;		/* everything before this position has been applied here */
	__le32 time;		/* seconds; Rio writes a later one before it causes a later ctime */
	__le32 flags;
};

struct rio_stamped_marker {
	struct rio_marker marker;
	struct rio_stamp stamp;
} __attribute__((__packed__));

_Static_assert(sizeof(struct rio_ref) == 32, "format");
_Static_assert(sizeof(struct rio_object_state) == 64, "format");
_Static_assert(sizeof(struct rio_object_slot) == 512, "format");
_Static_assert(sizeof(struct rio_record) == 96, "format");
_Static_assert(sizeof(struct rio_name) == 44, "format");
_Static_assert(sizeof(struct rio_marker) == 48, "format");
_Static_assert(sizeof(struct rio_stamped_marker) == 68, "format");

#endif
