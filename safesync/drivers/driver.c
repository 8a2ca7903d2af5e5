// SPDX-License-Identifier: GPL-2.0
#include "cpu.h"
#include "driver.h"

__u64 rio_driver_milliseconds(struct rio_disk *disk)
{
	return cpu_milliseconds(((struct rio_controller *)disk)->tsc_khz);
}

void rio_driver_delay(struct rio_disk *disk, unsigned int milliseconds)
{
	__u64 start = rio_driver_milliseconds(disk);

	while (rio_driver_milliseconds(disk) - start <= milliseconds)
		cpu_barrier();
}

enum rio_outcome rio_driver_wait(struct rio_disk *disk, bool (*ready)(struct rio_disk *disk))
{
	__u64 start = rio_driver_milliseconds(disk);
	bool late;

	do {
		late = rio_driver_milliseconds(disk) - start > disk->patience_ms;
		if (ready(disk))
			return RIO_DONE;
	} while (!late);
	return RIO_TIMED_OUT;
}
