// SPDX-License-Identifier: GPL-2.0
/*
 * On some CPUs a running counter also raises NMIs that perf does not claim, and
 * an NMI does not say who sent it. But an operator's always reaches CPU 0, and a
 * counter's only its own CPU. So CPU 0 counts only while no other CPU does. That
 * costs nothing, since one CPU's NMI is enough to notice that all of them hang.
 */
#include <linux/cpu.h>
#include <linux/cpuhotplug.h>
#include <linux/perf_event.h>
#include <asm/tsc.h>

#include "heartbeat.h"
#include "pmu_nmi.h"

#define TICK_MS		1000
/* On CPU 0, one unclaimed NMI within this time of an overflow is put down to the counter. */
#define ECHO_MS		10

static DEFINE_PER_CPU(struct perf_event *, counters);
static DEFINE_PER_CPU(u64, last_tick);
static DEFINE_PER_CPU(bool, may_echo);
static unsigned int other_counters;	/* not CPU 0's; only the hotplug callbacks use this */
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
	__this_cpu_write(may_echo, true);
	/*
	 * perf throttles an event when this count grows, and only the timer
	 * tick resets it. A CPU that hangs with interrupts off has no tick.
	 */
	event->hw.interrupts = 0;
	rio_heartbeat_nmi(smp_processor_id(), min_t(u64, elapsed_ms, TICK_MS));
}

bool rio_pmu_explains_nmi(void)
{
	if (smp_processor_id() != 0)
		return __this_cpu_read(counters);
	return __this_cpu_xchg(may_echo, false) &&
	       rdtsc() - __this_cpu_read(last_tick) < (u64)tsc_khz * ECHO_MS;
}

static void rio_pmu_count_others(int change)
{
	struct perf_event *first = per_cpu(counters, 0);

	other_counters += change;
	if (first && other_counters)
		perf_event_disable(first);
	else if (first)
		perf_event_enable(first);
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
	if (IS_ERR(counter))
		return 0;
	per_cpu(counters, cpu) = counter;
	rio_pmu_count_others(cpu != 0);
	return 0;
}

static int rio_pmu_stop_counter(unsigned int cpu)
{
	if (!per_cpu(counters, cpu))
		return 0;
	perf_event_release_kernel(per_cpu(counters, cpu));
	per_cpu(counters, cpu) = NULL;
	rio_pmu_count_others(-(cpu != 0));
	return 0;
}

static bool rio_pmu_is_counting(void)
{
	bool counting = false;
	unsigned int cpu;

	cpus_read_lock();
	for_each_online_cpu(cpu) {
		const struct perf_event *counter = per_cpu(counters, cpu);

		counting |= counter && counter->state == PERF_EVENT_STATE_ACTIVE;
	}
	cpus_read_unlock();
	return counting;
}

const char *rio_pmu_nmi_start(void)
{
	if (!tsc_khz)
		return NULL;
	hotplug_state = cpuhp_setup_state(CPUHP_AP_ONLINE_DYN, "rio/pmu", rio_pmu_start_counter,
					  rio_pmu_stop_counter);
	if (hotplug_state < 0)
		return NULL;

	if (rio_pmu_is_counting())
		return "pmu";
	rio_pmu_nmi_stop();
	return NULL;
}

void rio_pmu_nmi_stop(void)
{
	cpuhp_remove_state(hotplug_state);
}
