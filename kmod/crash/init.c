// SPDX-License-Identifier: GPL-2.0
#include <linux/kernel.h>

#include "kmod/crash.h"
#include "kmod/reserve/selftest.h"
#include "armed.h"
#include "hooks.h"
#include "image.h"
#include "stop.h"
#include "triggers.h"
#include "watchdog.h"

static const struct {
	int (*init)(void);
	void (*exit)(void);
} parts[] = {
	{ rio_image_init, rio_image_exit },
	{ rio_armed_init, rio_armed_exit },
	{ rio_stop_init, rio_stop_exit },
	{ rio_triggers_init, rio_triggers_exit },
	{ rio_hooks_init, rio_hooks_exit },
	{ rio_watchdog_init, rio_watchdog_exit },
	{ rio_selftest_init, rio_selftest_exit },
};

static void stop_parts(unsigned int count)
{
	while (count--)
		parts[count].exit();
}

int rio_crash_init(void)
{
	for (unsigned int i = 0; i < ARRAY_SIZE(parts); i++) {
		int error = parts[i].init();

		if (error) {
			stop_parts(i);
			return error;
		}
	}
	return 0;
}

void rio_crash_exit(void)
{
	stop_parts(ARRAY_SIZE(parts));
}
