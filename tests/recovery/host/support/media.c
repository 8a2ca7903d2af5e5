// SPDX-License-Identifier: GPL-2.0
#include <assert.h>

#include "media.h"

struct medium media[MEDIA];
char *const medium_names[MEDIA] = { "0", "1", "2", "3" };
int power_left;
struct trace *tracing;

void media_mend(void)
{
	power_left = FOREVER;
	for (int i = 0; i < MEDIA; i++) {
		media[i].absent = false;
		media[i].lifetime = FOREVER;
	}
}

void media_undo(const struct trace *trace)
{
	for (size_t i = trace->count; i--;) {
		const struct event *event = &trace->events[i];

		if (!event->is_flush)
			memcpy(media[event->medium].blocks[event->block], event->before,
			       RIO_BLOCK_SIZE);
	}
}

int device_open(struct device *device, const char *path, enum device_access access)
{
	(void)access;
	*device = (struct device){
		.path = medium_names[atoi(path)],
		.fd = -1,
		.blocks = RIO_MIN_BLOCKS,
		.is_image = true,
		.number = atoi(path),
	};
	return media[device->number].absent ? -1 : 0;
}

void device_close(struct device *device)
{
	device->path = NULL;
}

bool device_is(const struct device *device, const char *path)
{
	return !strcmp(device->path, path);
}

int device_explain(const char *path)
{
	return fail("%s is absent", path);
}

int device_read(const struct device *device, uint64_t block, size_t count, void *buffer)
{
	size_t stored = block < STORED_BLOCKS ? MIN(count, STORED_BLOCKS - block) : 0;

	if (stored)
		memcpy(buffer, media[device->number].blocks[block], stored * RIO_BLOCK_SIZE);
	memset((char *)buffer + stored * RIO_BLOCK_SIZE, 0, (count - stored) * RIO_BLOCK_SIZE);
	return 0;
}

static bool works(const struct device *device)
{
	errno = EIO;
	return power_left-- > 0 && media[device->number].lifetime-- > 0;
}

int device_write(const struct device *device, uint64_t block, const void *buffer)
{
	assert(block < STORED_BLOCKS);
	if (!works(device))
		return -1;
	if (tracing) {
		struct event *event = APPEND(tracing->events, tracing->count);

		event->medium = device->number;
		event->block = block;
		memcpy(event->before, media[device->number].blocks[block], RIO_BLOCK_SIZE);
		memcpy(event->after, buffer, RIO_BLOCK_SIZE);
	}
	memcpy(media[device->number].blocks[block], buffer, RIO_BLOCK_SIZE);
	return 0;
}

int device_flush(const struct device *device)
{
	if (!works(device))
		return -1;
	if (tracing)
		*APPEND(tracing->events, tracing->count) =
			(struct event){ .medium = device->number, .is_flush = true };
	return 0;
}
