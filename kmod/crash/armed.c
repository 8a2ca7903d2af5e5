// SPDX-License-Identifier: GPL-2.0
#include <linux/mm.h>
#include <linux/mutex.h>
#include <linux/timekeeping.h>

#include "kmod/mem/protect.h"
#include "safesync/plan.h"
#include "armed.h"
#include "image.h"
#include "stop.h"

#define MAX_PLANS	(PAGE_SIZE / sizeof(struct rio_plan *))
/*
 * Seconds added to the dump's time, so that no change can be later than it.
 * They cover the fraction of a second that the clock leaves out, and the time
 * that the other CPUs take to stop.
 */
#define TIME_MARGIN	2

/* A page of slots, write-protected while any is in use. */
static const struct rio_plan **plans __ro_after_init;
static DEFINE_MUTEX(plans_lock);

static time64_t latest_possible_time;
static DEFINE_PER_CPU(bool, has_asked_kernel);

struct crash {
	enum rio_cause cause;
	time64_t time;
	unsigned long stray_address;
	unsigned int next_plan;
	bool reported;
};

static struct crash crash;

int rio_armed_init(void)
{
	plans = (void *)get_zeroed_page(GFP_KERNEL);
	return plans ? 0 : -ENOMEM;
}

void rio_armed_exit(void)
{
	free_page((unsigned long)plans);
}

bool rio_is_armed(void)
{
	for (unsigned int i = 0; i < MAX_PLANS; i++) {
		if (READ_ONCE(plans[i]))
			return true;
	}
	return false;
}

static int rio_replace_plan(const struct rio_plan *old, const struct rio_plan *new)
{
	lockdep_assert_held(&plans_lock);

	for (unsigned int i = 0; i < MAX_PLANS; i++) {
		if (plans[i] == old) {
			rio_window_open();
			WRITE_ONCE(*(const struct rio_plan **)rio_writable(&plans[i]), new);
			rio_window_close();
			return 0;
		}
	}
	return -EMFILE;
}

int rio_arm_plan(const struct rio_plan *plan)
{
	struct rio_shootdown shootdown = {};
	int error = 0;

	mutex_lock(&plans_lock);
	if (!rio_is_armed()) {
		error = rio_protect(virt_to_page(plans), &shootdown);
		rio_shootdown_finish(&shootdown);
	}
	if (!error)
		error = rio_replace_plan(NULL, plan);
	mutex_unlock(&plans_lock);
	return error;
}

void rio_disarm_plan(const struct rio_plan *plan)
{
	mutex_lock(&plans_lock);
	rio_replace_plan(plan, NULL);
	if (!rio_is_armed())
		rio_unprotect(virt_to_page(plans));
	mutex_unlock(&plans_lock);
}

void rio_note_time(unsigned int seconds_until_next)
{
	WRITE_ONCE(latest_possible_time, ktime_get_real_seconds() + seconds_until_next);
}

/*
 * These are the only calls into the kernel's code before the dump, and that
 * code may be damaged. So they come before this CPU takes charge. If they crash
 * or hang, another trigger fires, finds has_asked_kernel set, and dumps without
 * them.
 */
static void rio_ask_kernel_about_crash(struct crash *facts)
{
	unsigned long fault_address = native_read_cr2();

	if (rio_is_crashing() || raw_cpu_read(has_asked_kernel))
		return;
	raw_cpu_write(has_asked_kernel, true);
	barrier();

	facts->time = ktime_get_real_seconds();
	if (facts->cause == RIO_CAUSE_OOPS && rio_is_protected(fault_address)) {
		facts->cause = RIO_CAUSE_STRAY_STORE;
		facts->stray_address = fault_address;
	}
}

/*
 * The index is advanced before a plan runs. If entering one plan causes a new
 * crash, that crash's trigger comes back here and goes on with the next plan.
 */
static void rio_run_plans(void)
{
	while (crash.next_plan < MAX_PLANS) {
		const struct rio_plan *plan = READ_ONCE(plans[crash.next_plan++]);

		if (plan)
			rio_image_run(plan, crash.cause, crash.time + TIME_MARGIN);
	}
}

bool rio_safe_sync(enum rio_cause cause)
{
	struct crash facts = { .cause = cause, .time = READ_ONCE(latest_possible_time) };

	if (!rio_is_crashing() && !rio_is_armed())
		return false;

	native_irq_disable();
	rio_ask_kernel_about_crash(&facts);
	if (rio_take_charge()) {
		crash = facts;
		rio_stop_other_cpus();
	}
	rio_run_plans();
	rio_hand_over_cpus(cause == RIO_CAUSE_PANIC);
	return true;
}

static void rio_report_plan(const struct rio_plan *plan)
{
	const struct rio_results *results = &plan->scratch->results;
	unsigned int copies = 0;

	for (unsigned int i = 0; i < RIO_MAX_MIRRORS; i++) {
		enum rio_outcome outcome = rio_mirror_outcome(results, i);

		if (outcome == RIO_DONE)
			copies++;
		else if (plan->mirrors[i].driver != RIO_DRIVER_NONE)
			pr_emerg("rio: reserve %pU: no dump on mirror %pU: %s\n", plan->source.uuid,
				 plan->mirrors[i].member, rio_outcome_text(outcome));
	}
	if (copies)
		pr_emerg("rio: reserve %pU: saved %llu pages, lost %llu, on %u mirror(s) in %llu ms\n",
			 plan->source.uuid, results->pages, results->lost, copies,
			 results->milliseconds);
}

void rio_report_safe_sync(void)
{
	if (crash.reported)
		return;
	crash.reported = true;
	for (unsigned int i = 0; i < MAX_PLANS; i++) {
		if (plans[i])
			rio_report_plan(plans[i]);
	}
	rio_hand_over_cpus(true);
}

unsigned long rio_stray_address(void)
{
	return crash.stray_address;
}
