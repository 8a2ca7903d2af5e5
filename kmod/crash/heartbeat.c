// SPDX-License-Identifier: GPL-2.0
/*
 * Each CPU has a timer, its heartbeat, which asks it to reschedule and checks
 * whether it did so after the previous beat. A CPU that obeys is healthy
 * however long its run queue is, so no load can look like a hang.
 *
 * Three observers each add up the time since a CPU was last healthy. They count
 * their own ticks and never read a clock, so that a pause of the whole machine,
 * as by a hypervisor, counts as one tick and not as a hang.
 */
#include <linux/hrtimer.h>
#include <linux/sched.h>

#include "kmod/lib/compat.h"
#include "safesync/format.h"
#include "armed.h"
#include "heartbeat.h"
#include "stop.h"

#define BEAT_MS		1000

enum observer {
	OBSERVER_SELF,		/* sees a CPU that takes interrupts but does not schedule */
	OBSERVER_NEIGHBOUR,	/* sees one with interrupts off, or stuck in an NMI */
	OBSERVER_NMI,		/* sees it even if all CPUs are like that */
	OBSERVERS
};

struct heart {
	struct hrtimer timer;
	bool beating;
	atomic_t stalled_ms[OBSERVERS];
	const struct task_struct *last_task;
	unsigned long last_switches;
};

static DEFINE_PER_CPU(struct heart, hearts);
static unsigned int timeout_seconds;
static atomic_t pauses;

void rio_heartbeat_set_timeout(unsigned int seconds)
{
	WRITE_ONCE(timeout_seconds, seconds);
}

static void rio_heartbeat_count_stall(unsigned int cpu, enum observer observer,
				      unsigned int milliseconds)
{
	struct heart *heart = per_cpu_ptr(&hearts, cpu);
	unsigned int seconds = READ_ONCE(timeout_seconds);
	int stalled_ms;

	if (!READ_ONCE(heart->beating) || !seconds || rio_is_crashing() || atomic_read(&pauses))
		return;
	/* A hypervisor may hold back one CPU while the others run. */
	if (cpu != raw_smp_processor_id() && vcpu_is_preempted(cpu))
		return;
	stalled_ms = atomic_add_return(milliseconds, &heart->stalled_ms[observer]);
	if (stalled_ms > seconds * MSEC_PER_SEC && rio_safe_sync(RIO_CAUSE_HANG))
		panic("rio: watchdog: CPU %u has not scheduled for %u seconds", cpu, seconds);
}

void rio_heartbeat_nmi(unsigned int cpu, unsigned int milliseconds)
{
	rio_heartbeat_count_stall(cpu, OBSERVER_NMI, milliseconds);
}

void rio_heartbeat_pause(void)
{
	atomic_inc(&pauses);
}

void rio_heartbeat_resume(void)
{
	atomic_dec(&pauses);
}

static void rio_heartbeat_clear_stall(struct heart *heart)
{
	for (unsigned int observer = 0; observer < OBSERVERS; observer++)
		atomic_set(&heart->stalled_ms[observer], 0);
}

/*
 * Returns whether this CPU has been through the scheduler since the last beat,
 * and asks it to go there again. The scheduler clears the request even when it
 * picks the same task.
 */
static bool rio_cpu_has_scheduled(struct heart *heart)
{
	unsigned long switches = current->nvcsw + current->nivcsw;
	bool scheduled = current != heart->last_task || switches != heart->last_switches ||
			 !test_tsk_need_resched(current);

	heart->last_task = current;
	heart->last_switches = switches;
	set_tsk_need_resched(current);
	set_preempt_need_resched();
	return scheduled;
}

static enum hrtimer_restart rio_heartbeat_tick(struct hrtimer *timer)
{
	struct heart *heart = container_of(timer, struct heart, timer);
	unsigned int cpu = smp_processor_id();
	unsigned int neighbour = cpumask_next(cpu, cpu_online_mask);

	if (rio_cpu_has_scheduled(heart))
		rio_heartbeat_clear_stall(heart);
	else
		rio_heartbeat_count_stall(cpu, OBSERVER_SELF, BEAT_MS);

	if (neighbour >= nr_cpu_ids)
		neighbour = cpumask_first(cpu_online_mask);
	if (neighbour != cpu)
		rio_heartbeat_count_stall(neighbour, OBSERVER_NEIGHBOUR, BEAT_MS);

	hrtimer_forward_now(timer, ms_to_ktime(BEAT_MS));
	return HRTIMER_RESTART;
}

int rio_heartbeat_start(unsigned int cpu)
{
	struct heart *heart = per_cpu_ptr(&hearts, cpu);

	rio_heartbeat_clear_stall(heart);
	hrtimer_setup(&heart->timer, rio_heartbeat_tick, CLOCK_MONOTONIC,
		      HRTIMER_MODE_REL_PINNED_HARD);
	hrtimer_start(&heart->timer, ms_to_ktime(BEAT_MS), HRTIMER_MODE_REL_PINNED_HARD);
	WRITE_ONCE(heart->beating, true);
	return 0;
}

int rio_heartbeat_stop(unsigned int cpu)
{
	struct heart *heart = per_cpu_ptr(&hearts, cpu);

	WRITE_ONCE(heart->beating, false);
	hrtimer_cancel(&heart->timer);
	return 0;
}
