// SPDX-License-Identifier: GPL-2.0
/*
 * Each CPU has a timer, its heartbeat, which asks it to reschedule and sees
 * whether it did so after the last beat. A CPU that obeys is healthy however
 * long its run queue is, so no load can look like a hang.
 *
 * Three witnesses add up the time since a CPU was last healthy. They count their
 * own ticks and never read a clock, so a pause of the machine costs one tick.
 */
#include <linux/cpuhotplug.h>
#include <linux/hrtimer.h>
#include <linux/moduleparam.h>
#include <linux/sched.h>
#include <linux/suspend.h>

#include "crash.h"
#include "armed.h"
#include "stop.h"
#include "watchdog.h"

#define BEAT_MS		1000
#define MIN_SECONDS	3
#define MAX_SECONDS	3600

enum witness {
	WITNESS_SELF,		/* sees a CPU that takes interrupts but does not schedule */
	WITNESS_NEIGHBOUR,	/* sees one with interrupts off, or stuck in an NMI */
	WITNESS_NMI,		/* sees it even if all CPUs are like that */
	WITNESSES
};

struct heart {
	struct hrtimer timer;
	bool beating;
	atomic_t stalled_ms[WITNESSES];
	const struct task_struct *last_task;
	unsigned long last_switches;
};

static DEFINE_PER_CPU(struct heart, hearts);
static unsigned int timeout_seconds = 20;

static atomic_t pauses;

static DEFINE_MUTEX(control_lock);
static bool enabled;			/* loaded, and not on the way to sleep */
static int hotplug_state;		/* 0 while stopped */
static void (*stop_source)(void);
static const char *source_name = "off";

static void testify(unsigned int cpu, enum witness witness, unsigned int milliseconds)
{
	struct heart *heart = per_cpu_ptr(&hearts, cpu);
	unsigned int seconds = READ_ONCE(timeout_seconds);

	if (!READ_ONCE(heart->beating) || !seconds || rio_is_crashing() || atomic_read(&pauses))
		return;
	/* A hypervisor may hold back one CPU while the others run. */
	if (cpu != raw_smp_processor_id() && vcpu_is_preempted(cpu))
		return;
	if (atomic_add_return(milliseconds, &heart->stalled_ms[witness]) > seconds * MSEC_PER_SEC &&
	    rio_safe_sync(RIO_CAUSE_HANG))
		panic("rio: watchdog: CPU %u has not scheduled for %u seconds", cpu, seconds);
}

void rio_watchdog_nmi(unsigned int cpu, unsigned int milliseconds)
{
	testify(cpu, WITNESS_NMI, milliseconds);
}

void rio_watchdog_pause(void)
{
	atomic_inc(&pauses);
}

void rio_watchdog_resume(void)
{
	atomic_dec(&pauses);
}

static void acquit(struct heart *heart)
{
	for (unsigned int witness = 0; witness < WITNESSES; witness++)
		atomic_set(&heart->stalled_ms[witness], 0);
}

/* The scheduler clears the request even when it picks the same task again. */
static bool has_scheduled(struct heart *heart)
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

static enum hrtimer_restart beat(struct hrtimer *timer)
{
	struct heart *heart = container_of(timer, struct heart, timer);
	unsigned int cpu = smp_processor_id();
	unsigned int neighbour = cpumask_next(cpu, cpu_online_mask);

	if (has_scheduled(heart))
		acquit(heart);
	else
		testify(cpu, WITNESS_SELF, BEAT_MS);

	if (neighbour >= nr_cpu_ids)
		neighbour = cpumask_first(cpu_online_mask);
	if (neighbour != cpu)
		testify(neighbour, WITNESS_NEIGHBOUR, BEAT_MS);

	hrtimer_forward_now(timer, ms_to_ktime(BEAT_MS));
	return HRTIMER_RESTART;
}

static int start_heart(unsigned int cpu)
{
	struct heart *heart = per_cpu_ptr(&hearts, cpu);

	acquit(heart);
	hrtimer_init(&heart->timer, CLOCK_MONOTONIC, HRTIMER_MODE_REL_PINNED_HARD);
	heart->timer.function = beat;
	hrtimer_start(&heart->timer, ms_to_ktime(BEAT_MS), HRTIMER_MODE_REL_PINNED_HARD);
	WRITE_ONCE(heart->beating, true);
	return 0;
}

static int stop_heart(unsigned int cpu)
{
	struct heart *heart = per_cpu_ptr(&hearts, cpu);

	WRITE_ONCE(heart->beating, false);
	hrtimer_cancel(&heart->timer);
	return 0;
}

static const char *start_source(void)
{
	const char *name = rio_pmu_nmi_start();

	stop_source = rio_pmu_nmi_stop;
	if (name)
		return name;
	name = rio_timer_nmi_start();
	stop_source = rio_timer_nmi_stop;
	if (name)
		return name;

	stop_source = NULL;
	pr_warn("rio: the watchdog has no NMI source, and will miss a hang of all CPUs with interrupts off\n");
	return "none";
}

static int start(void)
{
	int state = cpuhp_setup_state(CPUHP_AP_ONLINE_DYN, "rio/watchdog", start_heart, stop_heart);

	if (state < 0)
		return state;
	hotplug_state = state;
	WRITE_ONCE(source_name, start_source());
	return 0;
}

static void stop(void)
{
	WRITE_ONCE(source_name, "off");
	if (stop_source)
		stop_source();
	cpuhp_remove_state(hotplug_state);
	hotplug_state = 0;
}

static int start_or_stop(void)
{
	bool wanted = enabled && timeout_seconds;

	lockdep_assert_held(&control_lock);
	if (wanted && !hotplug_state)
		return start();
	if (!wanted && hotplug_state)
		stop();
	return 0;
}

static int enable(bool on)
{
	int error;

	mutex_lock(&control_lock);
	enabled = on;
	error = start_or_stop();
	mutex_unlock(&control_lock);
	return error;
}

static int set_timeout(const char *text, const struct kernel_param *parameter)
{
	unsigned int seconds;
	int error;

	if (kstrtouint(text, 10, &seconds) ||
	    (seconds && (seconds < MIN_SECONDS || seconds > MAX_SECONDS))) {
		pr_err("rio: watchdog= takes %u to %u seconds, or 0 for off\n", MIN_SECONDS,
		       MAX_SECONDS);
		return -EINVAL;
	}
	mutex_lock(&control_lock);
	WRITE_ONCE(timeout_seconds, seconds);
	error = start_or_stop();
	mutex_unlock(&control_lock);
	return error;
}

static const struct kernel_param_ops timeout_ops = { .set = set_timeout, .get = param_get_uint };
module_param_cb(watchdog, &timeout_ops, &timeout_seconds, 0644);
MODULE_PARM_DESC(watchdog, "Seconds of a hang before a dump and a panic (default 20, 0 for off)");

/* Sleep stops the heartbeats, and the way back from it reprograms the timers. */
static int on_power_event(struct notifier_block *notifier, unsigned long event, void *unused)
{
	enable(event == PM_POST_SUSPEND || event == PM_POST_HIBERNATION ||
	       event == PM_POST_RESTORE);
	return NOTIFY_DONE;
}

static struct notifier_block power_notifier = { .notifier_call = on_power_event };

const char *rio_watchdog_source(void)
{
	return READ_ONCE(source_name);
}

int rio_watchdog_init(void)
{
	int error = enable(true);

	if (!error)
		register_pm_notifier(&power_notifier);
	return error;
}

void rio_watchdog_exit(void)
{
	unregister_pm_notifier(&power_notifier);
	enable(false);
}
