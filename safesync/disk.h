/* SPDX-License-Identifier: GPL-2.0 */
/*
 * One mirror of a reserve, as the dump loop sees it. Behind it is a polled
 * driver in a crash, the block layer at unmount, or a model in a host test.
 */
#ifndef RIO_SAFESYNC_DISK_H
#define RIO_SAFESYNC_DISK_H

#include "base.h"
#include "format.h"

/* A buffer holds one segment. */
#define RIO_BUFFER_BLOCKS	(1 + RIO_SEGMENT_PAGES)
#define RIO_MAX_BUFFERS		8
#define RIO_MAX_TAGS		32

enum rio_outcome {
	RIO_DONE = 0,
	RIO_IO_ERROR,
	RIO_TIMED_OUT,
	RIO_WRONG_DISK,		/* it does not hold this mount's header */
	RIO_WRONG_DATA,		/* it gives back something else than was written */
	RIO_NO_CONTROLLER,	/* nothing answers where it was */
	RIO_UNSUPPORTED,	/* the controller lacks something that its driver needs */
	RIO_OUT_OF_RANGE,
	RIO_FAULTED,		/* safe sync itself took a CPU exception */
	RIO_NOT_TRIED,
};

/* Memory that is contiguous both for the CPU and for the controller. */
struct rio_buffer {
	void *data;
	__u64 bus_address;
};

enum rio_command {
	RIO_COMMAND_READ,
	RIO_COMMAND_WRITE,
	RIO_COMMAND_FLUSH,	/* moves no data, and is never in flight beside another */
};

struct rio_request {
	enum rio_command command;
	__u32 blocks;
	__u64 block;		/* from the start of the reserve */
	struct rio_buffer buffer;
};

struct rio_disk;

struct rio_disk_ops {
	/* Abandons whatever is in flight and makes the disk ready. May lower @tags. */
	enum rio_outcome (*reset)(struct rio_disk *disk);
	/* @tag is below @tags and not in flight. */
	void (*submit)(struct rio_disk *disk, unsigned int tag, const struct rio_request *request);
	/*
	 * Sets a bit in @done for each tag that has succeeded since the last call.
	 * After a failure the disk is reset before it is given anything more.
	 */
	enum rio_outcome (*poll)(struct rio_disk *disk, __u32 *done);
	__u64 (*milliseconds)(struct rio_disk *disk);
};

struct rio_disk {
	const struct rio_disk_ops *ops;
	__u8 member[16];		/* these three as in its header */
	__u64 blocks;
	__u64 log_start;
	const struct rio_buffer *buffers;
	unsigned int buffer_count;	/* 1 to RIO_MAX_BUFFERS */
	unsigned int request_blocks;	/* the most in one request */
	unsigned int tags;		/* 1 to RIO_MAX_TAGS */
	unsigned int patience_ms;	/* the longest wait for any sign of progress */
	unsigned int timeouts_allowed;	/* before the disk is given up */
};

#endif
