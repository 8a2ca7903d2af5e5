/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Writes the segments of the ring to every mirror that works, through a few
 * buffers that are used in turn. A mirror that fails, or lags far behind
 * another, is dropped. One task at a time may use these functions.
 */
#ifndef RIO_RESERVE_RING_IO_H
#define RIO_RESERVE_RING_IO_H

#include <linux/types.h>

struct page;
struct rio_reserve;

int rio_ring_io_create(struct rio_reserve *reserve);
void rio_ring_io_destroy(struct rio_reserve *reserve);

/* Waits for a free buffer and returns its pages: a descriptor's, then RIO_RING_SEGMENT_PAGES. */
struct page **rio_ring_io_get_buffer(struct rio_reserve *reserve);
/* Starts to write the first @blocks pages of that buffer at the ring's @position. */
void rio_ring_io_write(struct rio_reserve *reserve, u64 position, unsigned int blocks);
/*
 * Writes likewise, and waits until this and all earlier writes are durable.
 * Fails only if no mirror is left.
 */
int rio_ring_io_write_last(struct rio_reserve *reserve, u64 position, unsigned int blocks);

#endif
