// SPDX-License-Identifier: GPL-2.0
#include <linux/bio.h>
#include <linux/slab.h>

#include "kmod/lib/compat.h"
#include "safesync/format.h"
#include "safesync/xxh64.h"
#include "mirror.h"
#include "refusal.h"

static void rio_mirror_end_io(struct bio *bio)
{
	complete(bio->bi_private);
}

/*
 * Reads or writes one copy of the header. The wait is bounded, because a disk
 * that hangs has failed too, and virtio-blk has no time-out of its own.
 */
static int rio_mirror_transfer(struct rio_mirror *mirror, blk_opf_t operation, unsigned int copy,
			       struct rio_header *header)
{
	unsigned long patience = mirror->has_twin ? RIO_MIRROR_PATIENCE : RIO_LAST_MIRROR_PATIENCE;
	struct bio *bio = mirror->bio;

	if (mirror->stuck)
		return -ETIMEDOUT;
	bio_init(bio, mirror->claim.bdev, bio_inline_vecs(bio), 1,
		 operation | REQ_SYNC | REQ_META);
	bio->bi_iter.bi_sector = RIO_HEADER_BLOCK(copy) * (RIO_BLOCK_SIZE / SECTOR_SIZE);
	bio->bi_end_io = rio_mirror_end_io;
	bio->bi_private = &mirror->finished;
	__bio_add_page(bio, virt_to_page(header), RIO_BLOCK_SIZE, 0);
	init_completion(&mirror->finished);
	submit_bio(bio);

	mirror->stuck = !wait_for_completion_io_timeout(&mirror->finished, patience);
	if (mirror->stuck)
		return -ETIMEDOUT;
	bio_uninit(bio);
	return blk_status_to_errno(bio->bi_status);
}

/* Reads into @spare. Returns -ENODATA if there is no header, and -EBADMSG if it is damaged. */
static int rio_mirror_read_copy(struct rio_mirror *mirror, unsigned int copy)
{
	int error = rio_mirror_transfer(mirror, REQ_OP_READ, copy, mirror->spare);

	if (error)
		return -EIO;
	if (mirror->spare->magic != cpu_to_le64(RIO_HEADER_MAGIC))
		return -ENODATA;
	return mirror->spare->checksum == rio_block_checksum(mirror->spare) ? 0 : -EBADMSG;
}

static int rio_mirror_read_header(struct rio_mirror *mirror, struct rio_refusal *refusal)
{
	int first = rio_mirror_read_copy(mirror, 0), second;

	swap(mirror->header, mirror->spare);
	second = rio_mirror_read_copy(mirror, 1);
	if (!second && (first || le64_to_cpu(mirror->spare->generation) >
				 le64_to_cpu(mirror->header->generation))) {
		swap(mirror->header, mirror->spare);
		mirror->newer_copy = 1;
	}

	if (!first || !second)
		return 0;
	if (first == -EIO || second == -EIO)
		return rio_refuse(refusal, -EIO, "cannot be read; check the disk, or use another");
	if (first == -ENODATA && second == -ENODATA)
		return rio_refuse(refusal, -EINVAL,
				  "is not formatted as a reserve; run rioctl format on it");
	return rio_refuse(refusal, -EUCLEAN,
			  "has no undamaged header; see rioctl inspect, or format it again");
}

static u64 rio_mirror_device_blocks(const struct rio_mirror *mirror)
{
	return bdev_nr_bytes(mirror->claim.bdev) / RIO_BLOCK_SIZE;
}

static int rio_mirror_check_header(const struct rio_mirror *mirror, struct rio_refusal *refusal)
{
	const struct rio_header *header = mirror->header;
	u64 unknown = le64_to_cpu(header->incompat) & ~RIO_INCOMPAT_KNOWN;
	u64 log_start = le64_to_cpu(header->log_start);
	u64 blocks = le64_to_cpu(header->blocks);
	u32 version = le32_to_cpu(header->version);

	if (version < RIO_OLDEST_FORMAT || version > RIO_FORMAT_VERSION)
		return rio_refuse(refusal, -EPROTONOSUPPORT,
				  "has format version %u, and this Rio knows version %u; use a newer Rio",
				  version, RIO_FORMAT_VERSION);
	if (unknown)
		return rio_refuse(refusal, -EPROTONOSUPPORT,
				  "has incompatible features %#llx that this Rio lacks; use a newer Rio",
				  unknown);
	if (le32_to_cpu(header->state) != RIO_STATE_CLEAN)
		return rio_refuse(refusal, -EUCLEAN,
				  "was not unmounted cleanly and may hold a dump; mount with mount.rio, which replays it");
	if (blocks > rio_mirror_device_blocks(mirror))
		return rio_refuse(refusal, -EINVAL,
				  "is smaller than when it was formatted; run rioctl format on it again");
	if (blocks < RIO_MIN_BLOCKS || log_start < RIO_LOG_START || log_start >= blocks ||
	    !rio_mirror_capacity(mirror))
		return rio_refuse(refusal, -EUCLEAN,
				  "has a header that leaves no room for a dump; run rioctl format on it again");
	return 0;
}

static int rio_mirror_claim(struct rio_mirror *mirror, const char *path,
			    struct rio_refusal *refusal)
{
	int error = rio_claim_device(&mirror->claim, path);

	switch (error) {
	case 0:
		return 0;
	case -ENOENT:
	case -ENXIO:
	case -ENODEV:
		return rio_refuse(refusal, error,
				  "does not exist; check the name, and that the disk is attached");
	case -ENOTBLK:
		return rio_refuse(refusal, error, "is not a block device; name a disk or a partition");
	case -EBUSY:
		return rio_refuse(refusal, error,
				  "is in use; unmount or stop what holds it, or use another device");
	case -EACCES:
	case -EROFS:
		/* Not EACCES or EROFS, on which mount(8) tries again read-only. */
		return rio_refuse(refusal, -EINVAL,
				  "is read-only; make it writable (blockdev --setrw), or use another device");
	default:
		return rio_refuse(refusal, error, "cannot be opened (%pe); check the disk",
				  ERR_PTR(error));
	}
}

int rio_mirror_open(struct rio_mirror *mirror, const char *path, struct rio_refusal *refusal)
{
	int error = rio_mirror_claim(mirror, path, refusal);

	if (error)
		return error;
	if (rio_mirror_device_blocks(mirror) < RIO_MIN_BLOCKS)
		return rio_refuse(refusal, -ENOSPC, "is too small; use a device of at least %u MiB",
				  RIO_MIN_BLOCKS * RIO_BLOCK_SIZE >> 20);
	if (bdev_logical_block_size(mirror->claim.bdev) > RIO_BLOCK_SIZE)
		return rio_refuse(refusal, -EOPNOTSUPP,
				  "has sectors of more than %u bytes; use another device",
				  RIO_BLOCK_SIZE);

	mirror->header = (void *)__get_free_page(GFP_KERNEL);
	mirror->spare = (void *)__get_free_page(GFP_KERNEL);
	mirror->bio = bio_kmalloc(1, GFP_KERNEL);
	if (!mirror->header || !mirror->spare || !mirror->bio)
		return rio_refuse(refusal, -ENOMEM, "cannot be opened: out of memory");
	error = rio_mirror_read_header(mirror, refusal);
	if (error)
		return error;
	return rio_mirror_check_header(mirror, refusal);
}

void rio_mirror_close(struct rio_mirror *mirror)
{
	if (mirror->stuck) {
		wait_for_completion_io(&mirror->finished);
		bio_uninit(mirror->bio);
	}
	if (mirror->claim.bdev) {
		/* Our writes went past the device's page cache. */
		invalidate_bdev(mirror->claim.bdev);
		rio_release_device(&mirror->claim);
	}
	free_page((unsigned long)mirror->header);
	free_page((unsigned long)mirror->spare);
	kfree(mirror->bio);
	memset(mirror, 0, sizeof(*mirror));
}

int rio_mirror_write_header(struct rio_mirror *mirror)
{
	const blk_opf_t durably = REQ_OP_WRITE | REQ_FUA;
	int error = rio_mirror_check_device(mirror);

	if (error)
		return error;
	mirror->header->checksum = rio_block_checksum(mirror->header);
	/* The older copy goes first, so that a good one is left if this write is torn. */
	error = rio_mirror_transfer(mirror, durably, !mirror->newer_copy, mirror->header);
	if (error)
		return error;
	return rio_mirror_transfer(mirror, durably, mirror->newer_copy, mirror->header);
}

int rio_mirror_check_device(const struct rio_mirror *mirror)
{
	if (bdev_read_only(mirror->claim.bdev))
		return -EROFS;
	return rio_mirror_device_blocks(mirror) < le64_to_cpu(mirror->header->blocks) ? -ENOSPC : 0;
}

int rio_mirror_verify(struct rio_mirror *mirror)
{
	int error = 0;

	for (unsigned int copy = 0; copy < 2; copy++) {
		error = rio_mirror_read_copy(mirror, copy);
		if (!error && mirror->spare->checksum != mirror->header->checksum)
			error = -ESTALE;
		if (!error) {
			mirror->newer_copy = copy;
			break;
		}
	}
	return error;
}
