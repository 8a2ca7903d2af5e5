// SPDX-License-Identifier: GPL-2.0
#include <linux/kernel.h>

#include "crash.h"
#include "kmod/lib/parts.h"
#include "kmod/reserve/selftest.h"
#include "armed.h"
#include "hooks.h"
#include "image.h"
#include "stop.h"
#include "triggers.h"
#include "watchdog.h"

static const struct rio_part parts[] = {
	{ rio_image_init, rio_image_exit },
	{ rio_armed_init, rio_armed_exit },
	{ rio_stop_init, rio_stop_exit },
	{ rio_triggers_init, rio_triggers_exit },
	{ rio_hooks_init, rio_hooks_exit },
	{ rio_watchdog_init, rio_watchdog_exit },
	{ rio_selftest_init, rio_selftest_exit },
};

int rio_crash_init(void)
{
	return rio_start_parts(parts, ARRAY_SIZE(parts));
}

void rio_crash_exit(void)
{
	rio_stop_parts(parts, ARRAY_SIZE(parts));
}
