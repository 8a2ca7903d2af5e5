// SPDX-License-Identifier: GPL-2.0
#include <fcntl.h>
#include <linux/limits.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "tools/dump/decode.h"
#include "tools/reserve/checksum.h"

#define FIELD(name)	(1U << RIO_FIELD_##name)

static const struct {
	unsigned int required;
	unsigned int optional;
} fields_of[] = {
	[RIO_OP_CREATE] = { FIELD(NAME), FIELD(TARGET) | FIELD(XATTR) },
	[RIO_OP_TMPFILE] = { 0, FIELD(XATTR) },
	[RIO_OP_LINK] = { FIELD(NAME), 0 },
	[RIO_OP_REMOVE] = { FIELD(NAME), 0 },
	[RIO_OP_RENAME] = { FIELD(NAME) | FIELD(NEW_NAME), FIELD(OTHER) | FIELD(WHITEOUT) },
	[RIO_OP_SETATTR] = { 0, 0 },
	[RIO_OP_SETXATTR] = { FIELD(XATTR), 0 },
	[RIO_OP_REMOVEXATTR] = { FIELD(XATTR), 0 },
	[RIO_OP_FALLOCATE] = { FIELD(RANGE), 0 },
};

bool decode_time(struct rio_time raw, struct timespec *time)
{
	time->tv_sec = le64toh(raw.sec);
	time->tv_nsec = le32toh(raw.nsec);
	return time->tv_nsec < 1000000000;
}

static bool is_ref(const struct rio_ref *ref)
{
	return ref->handle_size <= RIO_HANDLE_SIZE && (ref->handle_size || ref->birth);
}

static bool is_component(struct bytes name)
{
	if (!name.size || name.size > NAME_MAX ||
	    memchr(name.data, '/', name.size) || memchr(name.data, 0, name.size))
		return false;
	return name.size > 2 || memcmp(name.data, "..", name.size);
}

static bool decode_name(struct bytes value, struct record_name *name)
{
	const struct rio_name *raw = (const void *)value.data;

	if (value.size < sizeof(*raw))
		return false;
	name->dir = (const void *)value.data;
	name->name = (struct bytes){ raw->name, value.size - sizeof(*raw) };
	return is_ref(name->dir) && is_component(name->name) &&
	       decode_time(raw->dir_mtime, &name->dir_mtime);
}

static bool decode_xattr(struct bytes value, struct xattr *xattr)
{
	size_t length = strnlen(value.data, value.size);

	if (!length || length == value.size || length > XATTR_NAME_MAX)
		return false;
	xattr->name = value.data;
	xattr->value = (struct bytes){ value.data + length + 1, value.size - length - 1 };
	return true;
}

static bool next_field(struct bytes *fields, uint32_t *type, struct bytes *value)
{
	const struct rio_field *field = (const void *)fields->data;
	size_t size;

	if (fields->size < sizeof(*field))
		return false;
	*type = le32toh(field->type);
	*value = (struct bytes){ (const char *)(field + 1), le32toh(field->size) };
	size = sizeof(*field) + roundup(value->size, RIO_RECORD_ALIGN);
	if (size > fields->size)
		return false;
	fields->data += size;
	fields->size -= size;
	return true;
}

bool decode_next_xattr(struct bytes *fields, struct xattr *xattr)
{
	struct bytes value;
	uint32_t type;

	while (next_field(fields, &type, &value))
		if (type == RIO_FIELD_XATTR)
			return decode_xattr(value, xattr);
	return false;
}

bool is_range(const struct rio_range *range)
{
	uint64_t offset = le64toh(range->offset), length = le64toh(range->length);

	return length && offset <= INT64_MAX && length <= INT64_MAX - offset;
}

static bool decode_field(struct record *record, uint32_t type, struct bytes value)
{
	struct xattr xattr;

	switch (type) {
	case RIO_FIELD_NAME:
	case RIO_FIELD_NEW_NAME:
		return decode_name(value, &record->names[type == RIO_FIELD_NEW_NAME]);
	case RIO_FIELD_OTHER:
		if (value.size != sizeof(*record->other))
			return false;
		if (memcmp(value.data, &(struct rio_ref){}, value.size))
			record->other = (const void *)value.data;
		return !record->other || is_ref(record->other);
	case RIO_FIELD_WHITEOUT:
		record->whiteout = (const void *)value.data;
		return value.size == sizeof(*record->whiteout) && is_ref(&record->whiteout->ref);
	case RIO_FIELD_TARGET:
		record->target = value;
		return value.size && !memchr(value.data, 0, value.size);
	case RIO_FIELD_XATTR:
		return decode_xattr(value, &xattr);
	case RIO_FIELD_RANGE:
		record->range = (const void *)value.data;
		return value.size == sizeof(*record->range) && is_range(record->range);
	default:
		return false;
	}
}

static bool decode_fields(struct record *record)
{
	unsigned int required = fields_of[record->op].required, seen = 0;
	struct bytes fields = record->fields, value;
	uint32_t type;

	while (next_field(&fields, &type, &value)) {
		if (!decode_field(record, type, value) || seen & ~FIELD(XATTR) & 1U << type)
			return false;
		seen |= 1U << type;
	}
	return !fields.size && (seen & ~fields_of[record->op].optional) == required;
}

static bool is_possible(const struct record *record)
{
	mode_t mode = record->mode;

	switch (record->op) {
	case RIO_OP_CREATE:
		if (record->target.size)
			return S_ISLNK(mode);
		return S_ISREG(mode) || S_ISDIR(mode) || S_ISCHR(mode) || S_ISBLK(mode) ||
		       S_ISFIFO(mode) || S_ISSOCK(mode);
	case RIO_OP_RENAME:
		if (record->flags & RENAME_EXCHANGE)
			return record->flags == RENAME_EXCHANGE && record->other &&
			       !record->whiteout;
		return !(record->flags & ~(RENAME_NOREPLACE | RENAME_WHITEOUT)) &&
		       !(record->flags & RENAME_WHITEOUT) == !record->whiteout;
	case RIO_OP_FALLOCATE:
		return record->flags & FALLOC_FL_KEEP_SIZE;
	default:
		return true;
	}
}

static bool record_is_sealed(const struct rio_record *raw, size_t size)
{
	const size_t skip = offsetof(struct rio_record, seq);
	uint64_t seed;

	memcpy(&seed, raw, sizeof(seed));
	return le64toh(raw->checksum) == XXH64((const char *)raw + skip, size - skip, le64toh(seed));
}

ssize_t decode_record(struct bytes rest, struct record *record)
{
	const struct rio_record *raw = (const void *)rest.data;
	size_t size;
	uint32_t rdev;

	if (rest.size < sizeof(*raw) || !raw->size)
		return 0;
	size = le16toh(raw->size);
	if (size < sizeof(*raw) || size > rest.size || size % RIO_RECORD_ALIGN)
		return -1;
	rdev = le32toh(raw->rdev);
	*record = (struct record){
		.seq = le64toh(raw->seq),
		.op = le16toh(raw->op),
		.flags = le32toh(raw->flags),
		.mode = le32toh(raw->mode),
		.uid = le32toh(raw->uid),
		.gid = le32toh(raw->gid),
		.rdev = makedev(rdev >> 8 & 0xfff, (rdev & 0xff) | (rdev >> 12 & 0xfff00)),
		.object = &raw->object,
		.fields = { (const char *)(raw + 1), size - sizeof(*raw) },
		.sealed = record_is_sealed(raw, size),
	};
	if (!record->op || record->op >= ARRAY_SIZE(fields_of) || record->seq > INT64_MAX ||
	    !is_ref(record->object) || !decode_time(raw->atime, &record->times[0]) ||
	    !decode_time(raw->mtime, &record->times[1]) || !decode_fields(record) ||
	    !is_possible(record))
		return -1;
	return size;
}

static bool slot_is_sealed(const struct rio_object_slot *raw, const struct rio_object_state *state)
{
	uint64_t checksum = le64toh(raw->checksum);

	return checksum == XXH64(&raw->ref, sizeof(raw->ref), le64toh(raw->id)) &&
	       le64toh(state->checksum) ==
	       XXH64(state, offsetof(struct rio_object_state, checksum), checksum);
}

bool slot_is_possible(const struct slot *slot)
{
	return is_ref(&slot->ref) && slot->size <= INT64_MAX && slot->cut <= RIO_NO_CUT &&
	       slot->hole_start <= slot->hole_end && slot->hole_end <= INT64_MAX;
}

bool decode_slot(const struct rio_object_slot *raw, struct slot *slot)
{
	uint64_t id = le64toh(raw->id);
	const struct rio_object_state *state;

	if (id < RIO_FIRST_OBJECT_ID || le64toh(raw->current_state) > 1)
		return false;
	state = &raw->state[le64toh(raw->current_state)];
	*slot = (struct slot){
		.id = id,
		.ref = raw->ref,
		.size = le64toh(state->size),
		.cut = le64toh(state->cut),
		.hole_start = le64toh(state->hole_start),
		.hole_end = le64toh(state->hole_end),
		.sealed = slot_is_sealed(raw, state),
	};
	return slot_is_possible(slot) && decode_time(state->atime, &slot->times[0]) &&
	       decode_time(state->mtime, &slot->times[1]);
}
