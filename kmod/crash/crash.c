// SPDX-License-Identifier: GPL-2.0
#include <linux/kernel.h>

#include "kmod/lib/parts.h"
#include "armed.h"
#include "crash.h"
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
};

int rio_crash_init(rio_stray_reporter_t report_stray_store)
{
	rio_triggers_set_reporter(report_stray_store);
	return rio_start_parts(parts, ARRAY_SIZE(parts));
}

void rio_crash_exit(void)
{
	rio_stop_parts(parts, ARRAY_SIZE(parts));
}
