/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Keeps many requests in flight on one disk, and retries those that fail. After
 * every reset it reads a header before it writes. Once it has given up, every
 * call does nothing and @outcome says why.
 */
#ifndef RIO_SAFESYNC_QUEUE_H
#define RIO_SAFESYNC_QUEUE_H

#include "disk.h"

struct rio_queue {
	struct rio_disk *disk;
	bool (*is_ours)(const struct rio_queue *queue, const struct rio_header *header);
	enum rio_outcome outcome;
	bool retries;				/* its user may clear this */
	unsigned int timeouts;
	unsigned int failures;			/* since a request last succeeded */
	unsigned int buffer;			/* the one last handed out */
	__u32 in_flight;			/* a bit for each tag */
	__u32 users[RIO_MAX_BUFFERS];		/* the tags in flight from each buffer */
	struct rio_request requests[RIO_MAX_TAGS];
	char displaced[RIO_BLOCK_SIZE];		/* from a buffer, while a header is read into it */
};

void rio_queue_start(struct rio_queue *queue, struct rio_disk *disk,
		     bool (*is_ours)(const struct rio_queue *, const struct rio_header *));
/* Waits for a buffer that no request uses. NULL if the queue has given up. */
void *rio_queue_next_buffer(struct rio_queue *queue);
/* Starts to read into that buffer or to write from it. */
void rio_queue_transfer(struct rio_queue *queue, enum rio_command command, __u64 block,
			unsigned int blocks);
void rio_queue_drain(struct rio_queue *queue);
/* Waits until everything written so far is on stable storage. */
void rio_queue_flush(struct rio_queue *queue);

#endif
