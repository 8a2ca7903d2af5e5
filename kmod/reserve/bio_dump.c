// SPDX-License-Identifier: GPL-2.0
#include <linux/bio.h>
#include <linux/mm.h>
#include <linux/slab.h>
#include <linux/vmalloc.h>
#include <linux/wait.h>

#include "kmod/lib/compat.h"
#include "safesync/dump.h"
#include "bio_dump.h"
#include "mirror.h"

#define BUFFERS		2
#define BUFFER_SIZE	(RIO_BUFFER_BLOCKS * RIO_BLOCK_SIZE)

struct slot {
	struct bio *bio;
	struct completion finished;
};

struct rio_bio_dump {
	struct rio_disk disk;
	struct block_device *bdev;
	unsigned long in_flight;
	unsigned int last_waited;
	struct slot slots[BUFFERS];
	struct rio_buffer buffers[BUFFERS];
	struct rio_dump dump;
};

static struct rio_bio_dump *job_of(struct rio_disk *disk)
{
	return container_of(disk, struct rio_bio_dump, disk);
}

static bool rio_bio_dump_read_page(const struct rio_memory *memory, u64 address, void *to)
{
	cond_resched();
	return pfn_valid(PHYS_PFN(address)) && page_is_ram(PHYS_PFN(address)) &&
	       !copy_from_kernel_nofault(to, __va(address), RIO_BLOCK_SIZE);
}

static const struct rio_memory direct_map = { rio_bio_dump_read_page };

static void rio_bio_dump_end_io(struct bio *bio)
{
	complete(bio->bi_private);
}

static void rio_bio_dump_submit(struct rio_disk *disk, unsigned int tag,
				const struct rio_request *request)
{
	static const blk_opf_t operations[] = {
		[RIO_COMMAND_READ] = REQ_OP_READ,
		[RIO_COMMAND_WRITE] = REQ_OP_WRITE | REQ_SYNC | REQ_IDLE,
		[RIO_COMMAND_FLUSH] = REQ_OP_WRITE | REQ_PREFLUSH,
	};
	struct rio_bio_dump *job = job_of(disk);
	struct slot *slot = &job->slots[tag];

	bio_init(slot->bio, job->bdev, bio_inline_vecs(slot->bio), RIO_BUFFER_BLOCKS,
		 operations[request->command]);
	slot->bio->bi_iter.bi_sector = request->block * (RIO_BLOCK_SIZE / SECTOR_SIZE);
	slot->bio->bi_end_io = rio_bio_dump_end_io;
	slot->bio->bi_private = &slot->finished;
	for (unsigned int i = 0; i < request->blocks; i++)
		__bio_add_page(slot->bio, vmalloc_to_page(request->buffer.data + i * PAGE_SIZE),
			       PAGE_SIZE, 0);

	init_completion(&slot->finished);
	__set_bit(tag, &job->in_flight);
	submit_bio(slot->bio);
}

/* Takes the tags in turn, and sleeps: the block layer has time-outs of its own. */
static enum rio_outcome rio_bio_dump_poll(struct rio_disk *disk, u32 *done)
{
	struct rio_bio_dump *job = job_of(disk);
	unsigned int tag = (job->last_waited + 1) % BUFFERS;
	struct slot *slot = &job->slots[tag];

	job->last_waited = tag;
	if (!__test_and_clear_bit(tag, &job->in_flight))
		return RIO_DONE;
	wait_for_completion_io(&slot->finished);
	bio_uninit(slot->bio);
	if (slot->bio->bi_status)
		return RIO_IO_ERROR;
	*done |= BIT(tag);
	return RIO_DONE;
}

static enum rio_outcome rio_bio_dump_drain(struct rio_disk *disk)
{
	u32 done = 0;

	while (job_of(disk)->in_flight)
		rio_bio_dump_poll(disk, &done);
	return RIO_DONE;
}

/* This clock stands still, so that the dump loop never times out or pauses on its own. */
static u64 rio_bio_dump_clock(struct rio_disk *disk)
{
	return 0;
}

static const struct rio_disk_ops bio_ops = {
	.reset = rio_bio_dump_drain,
	.submit = rio_bio_dump_submit,
	.poll = rio_bio_dump_poll,
	.milliseconds = rio_bio_dump_clock,
};

struct rio_bio_dump *rio_bio_dump_alloc(void)
{
	struct rio_bio_dump *job = kvzalloc(sizeof(*job), GFP_KERNEL);

	for (unsigned int i = 0; job && i < BUFFERS; i++) {
		job->buffers[i].data = vmalloc(BUFFER_SIZE);
		job->slots[i].bio = bio_kmalloc(RIO_BUFFER_BLOCKS, GFP_KERNEL);
		if (!job->buffers[i].data || !job->slots[i].bio) {
			rio_bio_dump_free(job);
			return NULL;
		}
	}
	return job;
}

void rio_bio_dump_free(struct rio_bio_dump *job)
{
	for (unsigned int i = 0; job && i < BUFFERS; i++) {
		vfree(job->buffers[i].data);
		kfree(job->slots[i].bio);
	}
	kvfree(job);
}

enum rio_outcome rio_bio_dump_run(struct rio_bio_dump *job, const struct rio_mirror *mirror,
				  const struct rio_dump_source *source, time64_t time)
{
	enum rio_outcome outcome;

	job->bdev = mirror->claim.bdev;
	job->disk = (struct rio_disk) {
		.ops = &bio_ops,
		.blocks = le64_to_cpu(mirror->header->blocks),
		.log_start = le64_to_cpu(mirror->header->log_start),
		.buffers = job->buffers,
		.buffer_count = BUFFERS,
		.request_blocks = RIO_BUFFER_BLOCKS,
		.tags = BUFFERS,
	};
	memcpy(job->disk.member, mirror->header->member, sizeof(job->disk.member));
	job->dump.source = *source;
	job->dump.memory = &direct_map;
	job->dump.cause = RIO_CAUSE_UNMOUNT;
	job->dump.time = time;

	outcome = rio_dump_to(&job->dump, &job->disk);
	rio_bio_dump_drain(&job->disk);
	return outcome;
}
