// SPDX-License-Identifier: GPL-2.0
#include <linux/cpuhotplug.h>
#include <linux/perf_event.h>
#include <asm/tsc.h>

#include "heartbeat.h"
#include "pmu_nmi.h"

#define TICK_MS 1000

static DEFINE_PER_CPU(struct perf_event *, counters);
static DEFINE_PER_CPU(u64, last_tick);
static int hotplug_state;

/*
 * The time is taken from the TSC, because a core in turbo counts a second's
 * worth of cycles in much less than a second.
 */
static void rio_pmu_overflow(struct perf_event *event, struct perf_sample_data *data,
			     struct pt_regs *regs)
{
	u64 now = rdtsc();
	u64 elapsed_ms = (now - __this_cpu_read(last_tick)) / tsc_khz;

	__this_cpu_write(last_tick, now);
	/*
	 * perf throttles an event when this count grows, and only the timer
	 * tick resets it. A CPU that hangs with interrupts off has no tick.
	 */
	event->hw.interrupts = 0;
	rio_heartbeat_nmi(smp_processor_id(), min_t(u64, elapsed_ms, TICK_MS));
}

static int rio_pmu_start_counter(unsigned int cpu)
{
	struct perf_event_attr attributes = {
		.type = PERF_TYPE_HARDWARE,
		.config = PERF_COUNT_HW_CPU_CYCLES,
		.size = sizeof(attributes),
		.sample_period = (u64)tsc_khz * TICK_MS,
		.pinned = 1,
	};
	struct perf_event *counter =
		perf_event_create_kernel_counter(&attributes, cpu, NULL, rio_pmu_overflow, NULL);

	/* An error here would keep the CPU from coming online. */
	per_cpu(counters, cpu) = IS_ERR(counter) ? NULL : counter;
	return 0;
}

static int rio_pmu_stop_counter(unsigned int cpu)
{
	if (per_cpu(counters, cpu))
		perf_event_release_kernel(per_cpu(counters, cpu));
	per_cpu(counters, cpu) = NULL;
	return 0;
}

const char *rio_pmu_nmi_start(void)
{
	const struct perf_event *first;

	if (!tsc_khz)
		return NULL;
	hotplug_state = cpuhp_setup_state(CPUHP_AP_ONLINE_DYN, "rio/pmu", rio_pmu_start_counter,
					  rio_pmu_stop_counter);
	if (hotplug_state < 0)
		return NULL;

	first = per_cpu(counters, 0);
	if (first && first->state == PERF_EVENT_STATE_ACTIVE)
		return "pmu";
	rio_pmu_nmi_stop();
	return NULL;
}

void rio_pmu_nmi_stop(void)
{
	cpuhp_remove_state(hotplug_state);
}
