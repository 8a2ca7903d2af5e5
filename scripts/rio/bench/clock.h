/* SPDX-License-Identifier: GPL-2.0 */
#ifndef RIO_BENCH_CLOCK_H
#define RIO_BENCH_CLOCK_H

#include <time.h>

static inline double now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec + time.tv_nsec / 1e9;
}

#endif
