/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The ring: the part of a reserve that a running mount appends to, so that a
 * power cut costs only what has changed since the last commit.
 *
 * A position counts blocks since the mount, and lies in block
 * ring_start + position % ring_blocks of every mirror. A commit is a series of
 * segments that holds what changed in one epoch. A segment is a descriptor block
 * and the pages that it describes, and never crosses the end of the ring.
 *
 * Replay starts at the header's ring_tail, and takes each commit of which every
 * block verifies. A commit is written only once the one before it is durable.
 * So a descriptor proves that everything before its @commit was complete, and
 * a fault there is damage and not the end of the ring.
 */
#ifndef RIO_SAFESYNC_RING_H
#define RIO_SAFESYNC_RING_H

#include "contents.h"

#define RIO_RING_MAGIC		0x3130474e524f4952ULL	/* "RIORNG01" */
#define RIO_RING_SEGMENT_PAGES	124
#define RIO_RING_MAX_BLOCKS	(1ULL << 27)

/* In a descriptor's flags: this segment ends its commit. */
#define RIO_RING_LAST		1

struct rio_ring_descriptor {
	__le64 magic;
	__le64 checksum;	/* of the rest of the block */
	__u8 uuid[16];
	__le64 nonce;		/* the header's ring_nonce */
	__le64 position;	/* of this block */
	__le64 commit;		/* the position of the first segment of this commit */
	__le32 flags;
	__le16 pages;		/* that follow, one for each page entry and in their order */
	__le16 entry_bytes;	/* how much of @entries is used */
	__le64 time;		/* seconds; every call that returned before it is covered */
	__le64 latest_ctime;	/* see struct rio_dump_summary */
	__le64 durable_seq;	/* the lower file system had committed this far */
	__u8 unused[40];
	__u8 entries[RIO_BLOCK_SIZE - 128];
};

/*
 * A commit has one file entry for each file that changed. That is followed by
 * the file's cuts and ranges in the order in which they happened, and then by
 * its pages, which are newer than all of those.
 */
enum rio_ring_entry_type {
	RIO_RING_FILE = 1,	/* rio_ring_file */
	RIO_RING_CUT = 2,	/* rio_ring_range: a truncation to @offset */
	RIO_RING_RANGE = 3,	/* rio_ring_range: fallocate(2) with @mode */
	RIO_RING_PAGE = 4,	/* rio_ring_page */
	RIO_RING_GONE = 5,	/* no more than this: the file's removal is on the lower disk */
};

struct rio_ring_entry {
	__le16 type;
	__le16 size;		/* of the whole entry; a multiple of 8 */
	__le32 mode;
	__le64 id;		/* of the file's slot; a file has only one in the live ring */
};

/* The file's creation is on the lower disk, so its handle can be trusted. */
struct rio_ring_file {
	struct rio_ring_entry entry;
	struct rio_ref ref;
	__le64 size;		/* these five as in struct rio_object_state */
	__le64 hole_start;
	__le64 hole_end;
	struct rio_time atime;
	struct rio_time mtime;
	char label[];		/* as in a slot, padded with at least one NUL */
};

struct rio_ring_range {
	struct rio_ring_entry entry;
	__le64 offset;
	__le64 length;
};

struct rio_ring_page {
	struct rio_ring_entry entry;
	__le64 index;
	__le64 checksum;
};

_Static_assert(sizeof(struct rio_ring_descriptor) == RIO_BLOCK_SIZE, "format");
_Static_assert(sizeof(struct rio_ring_file) == 96, "format");
_Static_assert(sizeof(struct rio_ring_range) == 32, "format");
_Static_assert(sizeof(struct rio_ring_page) * RIO_RING_SEGMENT_PAGES == RIO_BLOCK_SIZE - 128,
	       "format");

#endif
