// SPDX-License-Identifier: GPL-2.0
#include <linux/bio.h>
#include <linux/slab.h>

#include "safesync/format.h"
#include "safesync/ring.h"
#include "mirror.h"
#include "ring_io.h"
#include "set.h"

#define BUFFERS		4
#define BUFFER_BLOCKS	(1 + RIO_RING_SEGMENT_PAGES)

/* One buffer's way to one mirror. */
struct rio_ring_request {
	struct rio_ring_io *io;
	bool submitted;		/* and its outcome has not been looked at yet */
	bool in_flight;		/* written under the wait queue's lock once submitted */
	struct bio_vec vecs[BUFFER_BLOCKS];
	struct bio bio;
};

struct rio_ring_io {
	wait_queue_head_t finished;
	unsigned int buffer;	/* the one in use */
	bool needs_flush;	/* writes without FUA have been made since the last flush */
	struct page *pages[BUFFERS][BUFFER_BLOCKS];
	struct rio_ring_request *requests[RIO_MAX_MIRRORS][BUFFERS];
};

static struct rio_ring_request *rio_ring_request_of(const struct rio_member *member,
						    unsigned int buffer)
{
	struct rio_reserve *reserve = member->reserve;

	return reserve->ring_io->requests[member - reserve->members][buffer];
}

/* The lock keeps rio_ring_io_destroy() from freeing the wait queue before we have left it. */
static void rio_ring_io_end(struct bio *bio)
{
	struct rio_ring_request *request = container_of(bio, struct rio_ring_request, bio);
	struct rio_ring_io *io = request->io;
	unsigned long flags;

	bio_uninit(bio);
	spin_lock_irqsave(&io->finished.lock, flags);
	/* Whoever sees the request finished also sees its status. */
	smp_store_release(&request->in_flight, false);
	wake_up_locked(&io->finished);
	spin_unlock_irqrestore(&io->finished.lock, flags);
}

static bool rio_ring_request_in_flight(const struct rio_ring_request *request)
{
	/* Pairs with rio_ring_io_end(). */
	return smp_load_acquire(&request->in_flight);
}

static void rio_ring_io_submit(struct rio_reserve *reserve, blk_opf_t flags, u64 position,
			       unsigned int blocks)
{
	u64 block = RIO_LOG_START + position % reserve->ring_blocks;
	struct rio_ring_io *io = reserve->ring_io;
	struct rio_member *member;

	rio_for_each_member(member, reserve) {
		struct rio_ring_request *request = rio_ring_request_of(member, io->buffer);
		struct bio *bio = &request->bio;

		/* Pairs with rio_member_fail(). */
		if (smp_load_acquire(&member->failed))
			continue;
		/* The block layer would warn of a write to a read-only device, and then do it. */
		if (bdev_read_only(member->mirror.claim.bdev)) {
			rio_member_drop(member, -EROFS);
			continue;
		}
		bio_init(bio, member->mirror.claim.bdev, request->vecs, BUFFER_BLOCKS,
			 REQ_OP_WRITE | REQ_SYNC | REQ_IDLE | REQ_META | flags);
		bio->bi_iter.bi_sector = blocks ? block * PAGE_SECTORS : 0;
		bio->bi_end_io = rio_ring_io_end;
		for (unsigned int i = 0; i < blocks; i++)
			__bio_add_page(bio, io->pages[io->buffer][i], PAGE_SIZE, 0);
		request->submitted = true;
		request->in_flight = true;
		submit_bio(bio);
	}
}

/* Whether all working mirrors have finished with @buffer, or with @any_will_do one has written it. */
static bool rio_ring_io_has_finished(struct rio_reserve *reserve, unsigned int buffer,
				     bool any_will_do)
{
	const struct rio_member *member;
	bool all = true;

	rio_for_each_member(member, reserve) {
		const struct rio_ring_request *request = rio_ring_request_of(member, buffer);

		if (READ_ONCE(member->failed))
			continue;
		if (rio_ring_request_in_flight(request))
			all = false;
		else if (any_will_do && !request->bio.bi_status)
			return true;
	}
	return all;
}

/*
 * A delay that all mirrors share may be the machine's, and pass. So a mirror is
 * given up quickly only once another has shown that the write can be done.
 */
static void rio_ring_io_wait(struct rio_reserve *reserve, unsigned int buffer)
{
	wait_queue_head_t *finished = &reserve->ring_io->finished;
	struct rio_member *member;

	if (wait_event_timeout(*finished, rio_ring_io_has_finished(reserve, buffer, true),
			       RIO_LAST_MIRROR_PATIENCE))
		wait_event_timeout(*finished, rio_ring_io_has_finished(reserve, buffer, false),
				   RIO_MIRROR_PATIENCE);

	rio_for_each_member(member, reserve) {
		struct rio_ring_request *request = rio_ring_request_of(member, buffer);

		if (!request->submitted)
			continue;
		request->submitted = false;
		if (rio_ring_request_in_flight(request))
			rio_member_drop(member, -ETIMEDOUT);
		else if (request->bio.bi_status)
			rio_member_drop(member, blk_status_to_errno(request->bio.bi_status));
	}
}

struct page **rio_ring_io_get_buffer(struct rio_reserve *reserve)
{
	struct rio_ring_io *io = reserve->ring_io;

	rio_ring_io_wait(reserve, io->buffer);
	return io->pages[io->buffer];
}

void rio_ring_io_write(struct rio_reserve *reserve, u64 position, unsigned int blocks)
{
	struct rio_ring_io *io = reserve->ring_io;

	rio_ring_io_submit(reserve, 0, position, blocks);
	io->needs_flush = true;
	io->buffer = (io->buffer + 1) % BUFFERS;
}

/* A flush covers only the writes that had finished when it was sent. */
static void rio_ring_io_flush(struct rio_reserve *reserve)
{
	for (unsigned int buffer = 0; buffer < BUFFERS; buffer++)
		rio_ring_io_wait(reserve, buffer);
	rio_ring_io_submit(reserve, REQ_PREFLUSH, 0, 0);
	reserve->ring_io->needs_flush = false;
}

int rio_ring_io_write_last(struct rio_reserve *reserve, u64 position, unsigned int blocks)
{
	struct rio_ring_io *io = reserve->ring_io;

	if (io->needs_flush) {
		rio_ring_io_write(reserve, position, blocks);
		rio_ring_io_flush(reserve);
	} else {
		rio_ring_io_submit(reserve, REQ_FUA, position, blocks);
	}
	rio_ring_io_wait(reserve, io->buffer);
	return rio_reserve_has_mirror(reserve) ? 0 : -EIO;
}

static int rio_ring_io_create_buffer(struct rio_ring_io *io, unsigned int buffer,
				     unsigned int mirrors)
{
	for (unsigned int i = 0; i < mirrors; i++) {
		io->requests[i][buffer] = kzalloc(sizeof(struct rio_ring_request), GFP_KERNEL);
		if (!io->requests[i][buffer])
			return -ENOMEM;
		io->requests[i][buffer]->io = io;
	}
	for (unsigned int i = 0; i < BUFFER_BLOCKS; i++) {
		io->pages[buffer][i] = alloc_page(GFP_KERNEL);
		if (!io->pages[buffer][i])
			return -ENOMEM;
	}
	return 0;
}

int rio_ring_io_create(struct rio_reserve *reserve)
{
	struct rio_ring_io *io = kvzalloc(sizeof(*io), GFP_KERNEL);
	int err = 0;

	if (!io)
		return -ENOMEM;
	init_waitqueue_head(&io->finished);
	reserve->ring_io = io;
	for (unsigned int buffer = 0; buffer < BUFFERS && !err; buffer++)
		err = rio_ring_io_create_buffer(io, buffer, reserve->count);
	return err;
}

static void rio_ring_io_destroy_buffer(struct rio_ring_io *io, unsigned int buffer)
{
	for (unsigned int i = 0; i < RIO_MAX_MIRRORS && io->requests[i][buffer]; i++) {
		/* A mirror that was dropped for stalling may still be reading the buffer. */
		wait_event_idle(io->finished, !rio_ring_request_in_flight(io->requests[i][buffer]));
		kfree(io->requests[i][buffer]);
	}
	for (unsigned int i = 0; i < BUFFER_BLOCKS && io->pages[buffer][i]; i++)
		__free_page(io->pages[buffer][i]);
}

void rio_ring_io_destroy(struct rio_reserve *reserve)
{
	struct rio_ring_io *io = reserve->ring_io;

	if (!io)
		return;
	for (unsigned int buffer = 0; buffer < BUFFERS; buffer++)
		rio_ring_io_destroy_buffer(io, buffer);
	spin_lock_irq(&io->finished.lock);	/* see rio_ring_io_end() */
	spin_unlock_irq(&io->finished.lock);
	kvfree(io);
}
