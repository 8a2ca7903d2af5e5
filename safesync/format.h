/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The reserve on disk, in blocks of RIO_BLOCK_SIZE: two headers, the ring that
 * ring.h describes, and then a log for the dump. Format 1 has no ring.
 *
 * A dump is a BEGIN block at log_start, data segments, and a COMMIT block. Each
 * data segment is a descriptor block and the pages that it describes. All but
 * the last are full, so any segment can be found without reading another, and
 * it lies at the same place in the log of every mirror.
 *
 * Safe sync never writes a header. A block of the log counts only if its UUID,
 * epoch and nonce are the header's and its number fits its place.
 */
#ifndef RIO_SAFESYNC_FORMAT_H
#define RIO_SAFESYNC_FORMAT_H

#include "contents.h"
#include "ring.h"

#define RIO_HEADER_MAGIC	0x31565345524f4952ULL	/* "RIORESV1" */
#define RIO_SEGMENT_MAGIC	0x31304745534f4952ULL	/* "RIOSEG01" */
#define RIO_FORMAT_VERSION	2
#define RIO_OLDEST_FORMAT	1
#define RIO_INCOMPAT_KNOWN	0ULL

/* Far enough apart that one torn write or bad spot cannot take both. */
#define RIO_HEADER_BLOCK(copy)	((copy) * 128)
#define RIO_LOG_START		256
#define RIO_MIN_BLOCKS		2048
#define RIO_MAX_MIRRORS		8

enum rio_reserve_state {
	RIO_STATE_CLEAN = 1,	/* the log means nothing */
	RIO_STATE_MOUNTED = 2,	/* in use, or was when the machine went down */
};

/*
 * Of two valid copies the higher generation counts. An update overwrites the
 * other copy, flushes, then overwrites this one and flushes, so that either
 * alone is enough afterwards.
 */
struct rio_header {
	__le64 magic;
	__le64 checksum;	/* of the rest of the block, in every version */
	__le32 version;
	__le32 state;
	__le64 compat;		/* unknown bits are ignored and kept */
	__le64 incompat;	/* unknown bits forbid any use */
	__u8 uuid[16];		/* of the set of mirrors */
	__u8 member[16];	/* of this mirror */
	__le64 generation;	/* one more with each update of the set */
	__le64 blocks;		/* usable on this mirror, headers included */
	__le64 log_start;
	__le64 epoch;		/* one more with each mount */
	__le64 nonce;		/* random for each mount */
	__u8 members[RIO_MAX_MIRRORS][16];	/* zeros where vacant */
	__le32 cohort;		/* bit N: members[N] took part in this update */
	__le32 checkpoint_seconds;
	__le64 mount_time;	/* seconds since 1970 */
	__le64 alive_time;	/* all changes made before it had been checkpointed */
	struct rio_ref lower_root;
	char lower_path[1024];	/* as given to mount, with a NUL; for messages */
	/* These are zeros in format 1. Each mount lays out the ring and the log anew. */
	__le64 ring_start;
	__le64 ring_blocks;	/* the same on every mirror */
	__le64 ring_nonce;	/* random for each mount, and never renewed during it */
	__le64 ring_tail;	/* the position of the first commit that is still needed */
	__le64 stamped_tail;	/* the lower file system has committed a stamp with this tail */
	__u8 unused[2736];	/* zeros when formatted; kept by updates */
};

enum rio_segment_type {
	RIO_SEGMENT_BEGIN = 1,
	RIO_SEGMENT_DATA = 2,
	RIO_SEGMENT_COMMIT = 3,
};

#define RIO_SEGMENT_PAGES	126

struct rio_segment_page {
	__le64 owner;
	__le64 index;
	__le64 written_checksum;	/* the registry's: differs if RAM was damaged */
	__le64 stored_checksum;		/* of the block: differs if the disk was */
};

enum rio_cause {
	RIO_CAUSE_PANIC = 1,
	RIO_CAUSE_OOPS = 2,
	RIO_CAUSE_STRAY_STORE = 3,
	RIO_CAUSE_HANG = 4,
	RIO_CAUSE_NMI = 5,
	RIO_CAUSE_SYSRQ = 6,
	RIO_CAUSE_REBOOT = 7,	/* also power-off and kexec */
	RIO_CAUSE_UNMOUNT = 8,	/* its checkpoint failed */
};

#define RIO_NAMED_LOSSES	128

/* What a registry entry said of the page that could not be read. */
struct rio_loss {
	__le64 owner;
	__le64 index;
};

/* The body of BEGIN, whose counts are zero, and of COMMIT. */
struct rio_dump_summary {
	__le64 time;		/* seconds; nothing was changed after it */
	__le64 durable_seq;	/* the registry's */
	__le32 cause;
	__le32 segments;	/* of data */
	__le64 pages;
	__le64 lost;		/* entries and links that were damaged or faulted */
	struct rio_loss losses[RIO_NAMED_LOSSES];	/* some of those, then zeros */
	/*
	 * The greatest ctime, in seconds, that a lower inode has had which this
	 * mount changed or holds changes for. It is later than @time if the
	 * clock was stepped back. Zero if unknown, as in the dumps of older
	 * modules.
	 */
	__le64 latest_ctime;
};

struct rio_segment {
	__le64 magic;
	__le64 checksum;	/* of the rest of the block */
	__u8 uuid[16];
	__le64 epoch;
	__le64 nonce;
	__le64 number;		/* BEGIN is 0, and each segment is one more */
	__le32 type;
	__le32 pages;		/* that follow */
	union {
		struct rio_segment_page page[RIO_SEGMENT_PAGES];
		struct rio_dump_summary summary;
	};
};

_Static_assert(sizeof(struct rio_header) == RIO_BLOCK_SIZE, "format");
_Static_assert(sizeof(struct rio_segment) == RIO_BLOCK_SIZE, "format");

/* How many registered pages a log of @blocks blocks can hold. */
static inline __u64 rio_log_capacity(__u64 blocks)
{
	if (blocks < 4)
		return 0;
	blocks -= 2;
	return blocks - (blocks + RIO_SEGMENT_PAGES) / (RIO_SEGMENT_PAGES + 1);
}

/*
 * The ring's share of a mirror of @blocks blocks. For each page that the dump
 * can hold it has three: one for the page's image, one for later images until a
 * checkpoint catches up, and one to log the page again if that cannot write it.
 */
static inline __u64 rio_ring_blocks(__u64 blocks)
{
	__u64 share = (blocks - RIO_LOG_START) / 4 * 3;

	return share < RIO_RING_MAX_BLOCKS ? share : RIO_RING_MAX_BLOCKS;
}

#endif
