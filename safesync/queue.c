// SPDX-License-Identifier: GPL-2.0
/*
 * There is one cure for a failed transfer: reset the disk and submit again all
 * that was in flight. It is the only one that works on every controller. There
 * is none for a failed flush, which means that earlier writes are gone.
 */
#include "queue.h"

/* Failures in a row before giving up. Any request that succeeds starts the count again. */
#define MAX_FAILURES	8

static __u32 tag_bit(unsigned int tag)
{
	return 1U << tag;
}

/* Waits until one of @tags has finished. */
static enum rio_outcome rio_queue_await(struct rio_disk *disk, __u32 tags, __u32 *done)
{
	__u64 start = disk->ops->milliseconds(disk);
	enum rio_outcome outcome;

	do {
		/*
		 * The clock is read before the poll. If the machine was paused
		 * for longer than our patience, the disk still gets one look
		 * after the pause.
		 */
		bool late = disk->ops->milliseconds(disk) - start > disk->patience_ms;

		*done = 0;
		outcome = disk->ops->poll(disk, done);
		*done &= tags;
		if (!outcome && !*done && late)
			outcome = RIO_TIMED_OUT;
	} while (!outcome && !*done);
	return outcome;
}

static enum rio_outcome rio_queue_reset_and_identify(struct rio_queue *queue, unsigned int copy)
{
	struct rio_disk *disk = queue->disk;
	const struct rio_request read = {
		.command = RIO_COMMAND_READ,
		.block = RIO_HEADER_BLOCK(copy),
		.blocks = 1,
		.buffer = disk->buffers[0],
	};
	struct rio_header *header = read.buffer.data;
	enum rio_outcome outcome = disk->ops->reset(disk);
	__u32 done;

	if (outcome)
		return outcome;
	header->magic = 0;
	disk->ops->submit(disk, 0, &read);
	outcome = rio_queue_await(disk, tag_bit(0), &done);
	if (outcome)
		return outcome;
	return queue->is_ours(queue, header) ? RIO_DONE : RIO_WRONG_DISK;
}

/*
 * Resets the disk, and makes sure that it is the right one before anything is
 * written. Either header will do, since one may be unreadable, or torn by an
 * update that the crash cut short.
 */
static enum rio_outcome rio_queue_restart(struct rio_queue *queue)
{
	enum rio_outcome first = rio_queue_reset_and_identify(queue, 0), second;

	if (first != RIO_WRONG_DISK && first != RIO_IO_ERROR)
		return first;
	second = rio_queue_reset_and_identify(queue, 1);
	return second == RIO_WRONG_DISK ? first : second;
}

static bool rio_queue_may_retry(struct rio_queue *queue, enum rio_outcome failure)
{
	if (!queue->retries || ++queue->failures == MAX_FAILURES)
		return false;
	if (failure == RIO_TIMED_OUT)
		return queue->timeouts++ < queue->disk->timeouts_allowed;
	return failure == RIO_IO_ERROR;
}

/* The pause doubles with each failure, so that the tries outlast a passing trouble. */
static void rio_queue_back_off(struct rio_queue *queue)
{
	struct rio_disk *disk = queue->disk;
	unsigned int pause = disk->patience_ms >> (MAX_FAILURES + 2 - queue->failures);
	__u64 start = disk->ops->milliseconds(disk);

	while (disk->ops->milliseconds(disk) - start < pause)
		continue;
}

static enum rio_outcome rio_queue_resubmit(struct rio_queue *queue)
{
	struct rio_disk *disk = queue->disk;

	for (unsigned int tag = 0; tag < RIO_MAX_TAGS; tag++) {
		if (!(queue->in_flight & tag_bit(tag)))
			continue;
		if (tag >= disk->tags)
			return RIO_IO_ERROR;
		disk->ops->submit(disk, tag, &queue->requests[tag]);
	}
	return RIO_DONE;
}

static enum rio_outcome rio_queue_recover(struct rio_queue *queue, enum rio_outcome outcome)
{
	void *borrowed = queue->disk->buffers[0].data;

	__builtin_memcpy(queue->displaced, borrowed, RIO_BLOCK_SIZE);
	while (outcome && rio_queue_may_retry(queue, outcome)) {
		rio_queue_back_off(queue);
		outcome = rio_queue_restart(queue);
	}
	__builtin_memcpy(borrowed, queue->displaced, RIO_BLOCK_SIZE);
	return outcome ? outcome : rio_queue_resubmit(queue);
}

static void rio_queue_retire(struct rio_queue *queue, __u32 done)
{
	if (done)
		queue->failures = 0;
	queue->in_flight &= ~done;
	for (unsigned int i = 0; i < RIO_MAX_BUFFERS; i++)
		queue->users[i] &= ~done;
}

/* Returns once a request has finished, or all have been submitted afresh, or it gives up. */
static void rio_queue_make_progress(struct rio_queue *queue)
{
	__u32 done;
	enum rio_outcome outcome = rio_queue_await(queue->disk, queue->in_flight, &done);

	rio_queue_retire(queue, done);
	if (outcome)
		queue->outcome = rio_queue_recover(queue, outcome);
}

static unsigned int rio_queue_first_free_tag(const struct rio_queue *queue)
{
	unsigned int tag = 0;

	while (tag < RIO_MAX_TAGS && (queue->in_flight & tag_bit(tag)))
		tag++;
	return tag;
}

static void rio_queue_submit(struct rio_queue *queue, const struct rio_request *request)
{
	struct rio_disk *disk = queue->disk;
	unsigned int tag;

	while (!queue->outcome && rio_queue_first_free_tag(queue) >= disk->tags)
		rio_queue_make_progress(queue);
	if (queue->outcome)
		return;

	tag = rio_queue_first_free_tag(queue);
	queue->requests[tag] = *request;
	queue->in_flight |= tag_bit(tag);
	queue->users[queue->buffer] |= tag_bit(tag);
	disk->ops->submit(disk, tag, &queue->requests[tag]);
}

void rio_queue_start(struct rio_queue *queue, struct rio_disk *disk,
		     bool (*is_ours)(const struct rio_queue *, const struct rio_header *))
{
	__builtin_memset(queue, 0, sizeof(*queue));
	queue->disk = disk;
	queue->is_ours = is_ours;
	queue->retries = true;
	queue->outcome = rio_queue_recover(queue, rio_queue_restart(queue));
}

void *rio_queue_next_buffer(struct rio_queue *queue)
{
	queue->buffer = (queue->buffer + 1) % queue->disk->buffer_count;
	while (!queue->outcome && queue->users[queue->buffer])
		rio_queue_make_progress(queue);
	return queue->outcome ? NULL : queue->disk->buffers[queue->buffer].data;
}

static bool rio_queue_in_range(const struct rio_disk *disk, enum rio_command command, __u64 block,
			       unsigned int blocks)
{
	if (command == RIO_COMMAND_WRITE && block < disk->log_start)
		return false;
	return blocks <= RIO_BUFFER_BLOCKS && block < disk->blocks &&
	       blocks <= disk->blocks - block;
}

void rio_queue_transfer(struct rio_queue *queue, enum rio_command command, __u64 block,
			unsigned int blocks)
{
	const struct rio_disk *disk = queue->disk;
	struct rio_request request = {
		.command = command,
		.block = block,
		.buffer = disk->buffers[queue->buffer],
	};

	if (!queue->outcome && !rio_queue_in_range(disk, command, block, blocks))
		queue->outcome = RIO_OUT_OF_RANGE;

	while (blocks && !queue->outcome) {
		size_t bytes;

		request.blocks = rio_lesser(blocks, disk->request_blocks);
		rio_queue_submit(queue, &request);

		bytes = (size_t)request.blocks * RIO_BLOCK_SIZE;
		request.buffer.data = (char *)request.buffer.data + bytes;
		request.buffer.bus_address += bytes;
		request.block += request.blocks;
		blocks -= request.blocks;
	}
}

void rio_queue_drain(struct rio_queue *queue)
{
	while (!queue->outcome && queue->in_flight)
		rio_queue_make_progress(queue);
}

void rio_queue_flush(struct rio_queue *queue)
{
	const struct rio_request flush = { .command = RIO_COMMAND_FLUSH };
	bool retries = queue->retries;

	rio_queue_drain(queue);
	queue->retries = false;
	rio_queue_submit(queue, &flush);
	rio_queue_drain(queue);
	queue->retries = retries;
}
