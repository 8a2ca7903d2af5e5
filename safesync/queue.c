// SPDX-License-Identifier: GPL-2.0
/*
 * There is one cure for a failed transfer: reset the disk and submit again all
 * that was in flight. It is the only one that works on every controller. There
 * is none for a failed flush, which means that earlier writes are gone.
 */
#include "queue.h"

/* In a row: a disk that gets anything done between failures is worth going on with. */
#define MAX_FAILURES	8

static __u32 tag_bit(unsigned int tag)
{
	return 1U << tag;
}

/* Until one of @tags has finished. */
static enum rio_outcome await(struct rio_disk *disk, __u32 tags, __u32 *done)
{
	__u64 start = disk->ops->milliseconds(disk);
	enum rio_outcome outcome;

	do {
		/* Read before the poll, so that a paused machine still gets a last look. */
		bool late = disk->ops->milliseconds(disk) - start > disk->patience_ms;

		*done = 0;
		outcome = disk->ops->poll(disk, done);
		*done &= tags;
		if (!outcome && !*done && late)
			outcome = RIO_TIMED_OUT;
	} while (!outcome && !*done);
	return outcome;
}

static enum rio_outcome reset_and_identify(struct rio_queue *queue, unsigned int copy)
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
	outcome = await(disk, tag_bit(0), &done);
	return outcome || queue->is_ours(queue, header) ? outcome : RIO_WRONG_DISK;
}

/* One copy may be unreadable, or torn by an update that the crash cut short. */
static enum rio_outcome restart(struct rio_queue *queue)
{
	enum rio_outcome first = reset_and_identify(queue, 0), second;

	if (first != RIO_WRONG_DISK && first != RIO_IO_ERROR)
		return first;
	second = reset_and_identify(queue, 1);
	return second == RIO_WRONG_DISK ? first : second;
}

static bool may_retry(struct rio_queue *queue, enum rio_outcome failure)
{
	if (!queue->retries || ++queue->failures == MAX_FAILURES)
		return false;
	if (failure == RIO_TIMED_OUT)
		return queue->timeouts++ < queue->disk->timeouts_allowed;
	return failure == RIO_IO_ERROR;
}

/* Doubles with each failure, so that the tries outlast a passing trouble. */
static void back_off(struct rio_queue *queue)
{
	struct rio_disk *disk = queue->disk;
	unsigned int pause = disk->patience_ms >> (MAX_FAILURES + 2 - queue->failures);
	__u64 start = disk->ops->milliseconds(disk);

	while (disk->ops->milliseconds(disk) - start < pause)
		continue;
}

static enum rio_outcome resubmit(struct rio_queue *queue)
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

static enum rio_outcome recover(struct rio_queue *queue, enum rio_outcome outcome)
{
	void *borrowed = queue->disk->buffers[0].data;

	__builtin_memcpy(queue->displaced, borrowed, RIO_BLOCK_SIZE);
	while (outcome && may_retry(queue, outcome)) {
		back_off(queue);
		outcome = restart(queue);
	}
	__builtin_memcpy(borrowed, queue->displaced, RIO_BLOCK_SIZE);
	return outcome ? outcome : resubmit(queue);
}

static void retire(struct rio_queue *queue, __u32 done)
{
	if (done)
		queue->failures = 0;
	queue->in_flight &= ~done;
	for (unsigned int i = 0; i < RIO_MAX_BUFFERS; i++)
		queue->users[i] &= ~done;
}

/* Returns once a request has finished, or all have been submitted afresh, or it gives up. */
static void make_progress(struct rio_queue *queue)
{
	__u32 done;
	enum rio_outcome outcome = await(queue->disk, queue->in_flight, &done);

	retire(queue, done);
	if (outcome)
		queue->outcome = recover(queue, outcome);
}

static unsigned int first_free_tag(const struct rio_queue *queue)
{
	unsigned int tag = 0;

	while (tag < RIO_MAX_TAGS && (queue->in_flight & tag_bit(tag)))
		tag++;
	return tag;
}

static void submit(struct rio_queue *queue, const struct rio_request *request)
{
	struct rio_disk *disk = queue->disk;
	unsigned int tag;

	while (!queue->outcome && first_free_tag(queue) >= disk->tags)
		make_progress(queue);
	if (queue->outcome)
		return;

	tag = first_free_tag(queue);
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
	queue->outcome = recover(queue, restart(queue));
}

void *rio_queue_next_buffer(struct rio_queue *queue)
{
	queue->buffer = (queue->buffer + 1) % queue->disk->buffer_count;
	while (!queue->outcome && queue->users[queue->buffer])
		make_progress(queue);
	return queue->outcome ? NULL : queue->disk->buffers[queue->buffer].data;
}

static bool in_range(const struct rio_disk *disk, enum rio_command command, __u64 block,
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

	if (!queue->outcome && !in_range(disk, command, block, blocks))
		queue->outcome = RIO_OUT_OF_RANGE;

	while (blocks && !queue->outcome) {
		size_t bytes;

		request.blocks = rio_lesser(blocks, disk->request_blocks);
		submit(queue, &request);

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
		make_progress(queue);
}

void rio_queue_flush(struct rio_queue *queue)
{
	const struct rio_request flush = { .command = RIO_COMMAND_FLUSH };
	bool retries = queue->retries;

	rio_queue_drain(queue);
	queue->retries = false;
	submit(queue, &flush);
	rio_queue_drain(queue);
	queue->retries = retries;
}
