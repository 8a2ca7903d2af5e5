// SPDX-License-Identifier: GPL-2.0
#include "tools/lib/text.h"
#include "tools/reserve/checksum.h"
#include "tools/reserve/mirror.h"

/* It leaves room to add to a position of the ring, and to take it as signed. */
#define MAX_POSITION	(1ULL << 62)

static const uint8_t vacant[UUID_SIZE];

int header_find_member(const struct rio_header *header, const uint8_t *member)
{
	for (int i = 0; i < RIO_MAX_MIRRORS; i++)
		if (!memcmp(header->members[i], member ?: vacant, UUID_SIZE))
			return i;
	return -1;
}

bool header_has_member(const struct rio_header *header, unsigned int place)
{
	return memcmp(header->members[place], vacant, UUID_SIZE);
}

void header_lay_out(struct rio_header *header, uint64_t blocks)
{
	uint64_t ring_blocks = le32toh(header->version) > RIO_OLDEST_FORMAT ? rio_ring_blocks(blocks) : 0;

	header->ring_start = htole64(ring_blocks ? RIO_LOG_START : 0);
	header->ring_blocks = htole64(ring_blocks);
	header->log_start = htole64(RIO_LOG_START + ring_blocks);
}

static bool has_sound_ring(const struct rio_header *header)
{
	uint64_t start = le64toh(header->ring_start), blocks = le64toh(header->ring_blocks);

	return start > RIO_HEADER_BLOCK(1) && start < le64toh(header->log_start) && blocks &&
	       blocks <= MIN(le64toh(header->log_start) - start, RIO_RING_MAX_BLOCKS) &&
	       le64toh(header->ring_tail) <= MAX_POSITION &&
	       le64toh(header->stamped_tail) <= MAX_POSITION;
}

static bool is_sound(const struct rio_header *header)
{
	uint64_t blocks = le64toh(header->blocks), log_start = le64toh(header->log_start);
	int place = header_find_member(header, header->member);

	return le32toh(header->version) >= RIO_OLDEST_FORMAT && blocks > RIO_LOG_START &&
	       (!header_has_ring(header) || has_sound_ring(header)) &&
	       (header_is_mounted(header) || le32toh(header->state) == RIO_STATE_CLEAN) &&
	       log_start > RIO_HEADER_BLOCK(1) && log_start < blocks &&
	       place >= 0 && header_has_member(header, place) &&
	       memchr(header->lower_path, 0, sizeof(header->lower_path));
}

static enum header_status read_copy(const struct device *device, unsigned int copy,
				    struct rio_header *header)
{
	if (RIO_HEADER_BLOCK(copy) >= device->blocks)
		return HEADER_ABSENT;
	if (device_read(device, RIO_HEADER_BLOCK(copy), 1, header))
		return HEADER_DAMAGED;
	if (le64toh(header->magic) != RIO_HEADER_MAGIC)
		return HEADER_ABSENT;
	if (le64toh(header->checksum) != block_checksum(header))
		return HEADER_DAMAGED;
	if (le32toh(header->version) > RIO_FORMAT_VERSION ||
	    le64toh(header->incompat) & ~RIO_INCOMPAT_KNOWN)
		return HEADER_TOO_NEW;
	if (!is_sound(header))
		return HEADER_DAMAGED;
	return le64toh(header->blocks) > device->blocks ? HEADER_TRUNCATED : HEADER_GOOD;
}

void mirror_read_header(struct mirror *mirror)
{
	struct rio_header copies[2] = {};
	enum header_status status[2];

	for (unsigned int copy = 0; copy < 2; copy++)
		status[copy] = read_copy(&mirror->device, copy, &copies[copy]);
	if (status[0] > HEADER_DAMAGED && status[1] > HEADER_DAMAGED)
		mirror->copy = le64toh(copies[1].generation) > le64toh(copies[0].generation);
	else
		mirror->copy = status[1] > status[0];
	mirror->header = copies[mirror->copy];
	mirror->status = status[mirror->copy];
	mirror->twin_differs = memcmp(&copies[0], &copies[1], sizeof(copies[0]));
}

int mirror_explain(const struct mirror *mirror)
{
	const struct rio_header *header = &mirror->header;
	const char *path = mirror->device.path;

	if (mirror->status == HEADER_ABSENT)
		return fail("%s is not a Rio reserve; check the name, or run 'rioctl format %s'",
			    path, path);
	if (mirror->status == HEADER_DAMAGED)
		return fail("both headers of %s are damaged; name another mirror, or format it",
			    path);
	if (mirror->status == HEADER_TRUNCATED)
		return fail("%s is smaller than when it was formatted; restore its size", path);
	if (le32toh(header->version) > RIO_FORMAT_VERSION)
		return fail("%s needs a Rio that reads format version %u; this one reads up to %u",
			    path, le32toh(header->version), RIO_FORMAT_VERSION);
	return fail("%s needs a newer Rio: format version %u with incompatible features %#llx",
		    path, le32toh(header->version),
		    le64toh(header->incompat) & ~RIO_INCOMPAT_KNOWN);
}

/* The copy that counts is overwritten only once its twin is safely newer. */
static int write_both(struct mirror *mirror, const void *block)
{
	const struct device *device = &mirror->device;

	if (device_write(device, RIO_HEADER_BLOCK(!mirror->copy), block) || device_flush(device) ||
	    device_write(device, RIO_HEADER_BLOCK(mirror->copy), block) || device_flush(device))
		return fail_errno("cannot write the header of %s", device->path);
	return 0;
}

int mirror_write_header(struct mirror *mirror, const struct rio_header *header)
{
	struct rio_header sealed = *header;

	sealed.checksum = htole64(block_checksum(&sealed));
	if (write_both(mirror, &sealed))
		return -1;
	mirror->header = sealed;
	mirror->status = HEADER_GOOD;
	mirror->twin_differs = false;
	return 0;
}

int mirror_erase(struct mirror *mirror)
{
	static const struct rio_header zeros;

	return write_both(mirror, &zeros);
}
