// SPDX-License-Identifier: GPL-2.0
#include <linux/cpuhotplug.h>
#include <linux/moduleparam.h>
#include <linux/suspend.h>
#include <asm/cpufeature.h>

#include "heartbeat.h"
#include "pmu_nmi.h"
#include "timer_nmi.h"
#include "watchdog.h"

#define MIN_SECONDS	3
#define MAX_SECONDS	3600

static DEFINE_MUTEX(control_lock);	/* guards changes to the variables below */
static unsigned int timeout_seconds = 20;
static bool enabled;			/* loaded, and not on the way to sleep */
static int hotplug_state;		/* 0 while stopped */
static void (*stop_source)(void);
static const char *source_name = "off";

struct nmi_source {
	const char *(*start)(void);	/* returns its name, or NULL if it does not work */
	void (*stop)(void);
};

static const struct nmi_source pmu_source = { rio_pmu_nmi_start, rio_pmu_nmi_stop };
static const struct nmi_source timer_source = { rio_timer_nmi_start, rio_timer_nmi_stop };

/*
 * A guest's CPU halts while it waits for a spinlock, and a halted CPU counts no
 * cycles. So in a guest only the timer would notice a deadlock of all CPUs.
 */
static const char *rio_watchdog_start_source(void)
{
	bool guest = boot_cpu_has(X86_FEATURE_HYPERVISOR);
	const struct nmi_source *sources[] = {
		guest ? &timer_source : &pmu_source,
		guest ? &pmu_source : &timer_source,
	};

	for (unsigned int i = 0; i < ARRAY_SIZE(sources); i++) {
		const char *name = sources[i]->start();

		if (name) {
			stop_source = sources[i]->stop;
			return name;
		}
	}
	stop_source = NULL;
	pr_warn("rio: the watchdog has no NMI source, and will miss a hang of all CPUs with interrupts off\n");
	return "none";
}

static int rio_watchdog_start(void)
{
	int state = cpuhp_setup_state(CPUHP_AP_ONLINE_DYN, "rio/watchdog", rio_heartbeat_start,
				      rio_heartbeat_stop);

	if (state < 0)
		return state;
	hotplug_state = state;
	WRITE_ONCE(source_name, rio_watchdog_start_source());
	return 0;
}

static void rio_watchdog_stop(void)
{
	WRITE_ONCE(source_name, "off");
	if (stop_source)
		stop_source();
	cpuhp_remove_state(hotplug_state);
	hotplug_state = 0;
}

static int rio_watchdog_update(void)
{
	bool wanted = enabled && timeout_seconds;

	lockdep_assert_held(&control_lock);
	rio_heartbeat_set_timeout(timeout_seconds);
	if (wanted && !hotplug_state)
		return rio_watchdog_start();
	if (!wanted && hotplug_state)
		rio_watchdog_stop();
	return 0;
}

static int rio_watchdog_enable(bool on)
{
	int error;

	mutex_lock(&control_lock);
	enabled = on;
	error = rio_watchdog_update();
	mutex_unlock(&control_lock);
	return error;
}

static int rio_watchdog_set_timeout(const char *text, const struct kernel_param *parameter)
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
	error = rio_watchdog_update();
	mutex_unlock(&control_lock);
	return error;
}

static const struct kernel_param_ops timeout_ops = {
	.set = rio_watchdog_set_timeout,
	.get = param_get_uint,
};
module_param_cb(watchdog, &timeout_ops, &timeout_seconds, 0644);
MODULE_PARM_DESC(watchdog, "Seconds of a hang before a dump and a panic (default 20, 0 for off)");

/*
 * The watchdog is off across a suspend, which stops the heartbeats, and whose
 * resume reprograms the timers that it has borrowed.
 */
static int rio_watchdog_power_event(struct notifier_block *notifier, unsigned long event,
				    void *unused)
{
	rio_watchdog_enable(event == PM_POST_SUSPEND || event == PM_POST_HIBERNATION ||
			    event == PM_POST_RESTORE);
	return NOTIFY_DONE;
}

static struct notifier_block power_notifier = { .notifier_call = rio_watchdog_power_event };

const char *rio_watchdog_source(void)
{
	return READ_ONCE(source_name);
}

int rio_watchdog_init(void)
{
	int error = rio_watchdog_enable(true);

	if (!error)
		register_pm_notifier(&power_notifier);
	return error;
}

void rio_watchdog_exit(void)
{
	unregister_pm_notifier(&power_notifier);
	rio_watchdog_enable(false);
}
