/* SPDX-License-Identifier: GPL-2.0 */
/* Checks and unpacks the log's records and the object table's slots. */
#ifndef RIO_TOOLS_DUMP_DECODE_H
#define RIO_TOOLS_DUMP_DECODE_H

#include <time.h>

#include "safesync/contents.h"
#include "tools/lib/base.h"

struct bytes {
	const char *data;
	size_t size;
};

struct record_name {
	const struct rio_ref *dir;	/* NULL if the record has no such name */
	struct timespec dir_mtime;
	struct bytes name;
};

/* Points into the page that it was decoded from. */
struct record {
	uint64_t seq;
	enum rio_op op;
	uint32_t flags;
	mode_t mode;
	uid_t uid;
	gid_t gid;
	dev_t rdev;
	struct timespec times[2];	/* as utimensat(2) takes them */
	const struct rio_ref *object;
	const struct rio_ref *other;
	const struct rio_whiteout *whiteout;
	const struct rio_range *range;
	struct record_name names[2];	/* the name, and a rename's destination */
	struct bytes target;
	struct bytes fields;
	bool sealed;			/* its checksum matches */
};

struct xattr {
	const char *name;
	struct bytes value;
};

struct slot {
	uint64_t id;
	struct rio_ref ref;
	uint64_t size;
	uint64_t cut;
	uint64_t hole_start;
	uint64_t hole_end;
	struct timespec times[2];
	bool sealed;			/* its checksums match */
};

/* Returns the record's size, 0 at the end of the page's records, or -1 if it is malformed. */
ssize_t decode_record(struct bytes rest, struct record *record);
/* Takes the next xattr from @fields, which starts as a copy of a record's. */
bool decode_next_xattr(struct bytes *fields, struct xattr *xattr);
bool decode_slot(const struct rio_object_slot *raw, struct slot *slot);

/* The ring's entries are held to the same rules. */
bool decode_time(struct rio_time raw, struct timespec *time);
bool is_range(const struct rio_range *range);
bool slot_is_possible(const struct slot *slot);

#endif
