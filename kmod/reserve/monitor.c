// SPDX-License-Identifier: GPL-2.0
#include <linux/pci.h>
#include <linux/suspend.h>

#include "kmod/crash/armed.h"
#include "kmod/crash/standby.h"
#include "safesync/format.h"
#include "dma.h"
#include "mirror.h"
#include "monitor.h"
#include "set.h"

#define ROUND_SECONDS 5

/* Makes sure that no round is queued once rio_monitor_stop() has cleared @monitored. */
static DEFINE_SPINLOCK(schedule_lock);

static void rio_monitor_schedule(struct rio_reserve *reserve, bool at_once)
{
	unsigned long flags;

	spin_lock_irqsave(&schedule_lock, flags);
	if (reserve->monitored && at_once)
		mod_delayed_work(system_freezable_wq, &reserve->monitor, 0);
	else if (reserve->monitored)
		queue_delayed_work(system_freezable_wq, &reserve->monitor, ROUND_SECONDS * HZ);
	spin_unlock_irqrestore(&schedule_lock, flags);
}

static int rio_monitor_check_member(struct rio_member *member, bool may_read)
{
	int error;

	if (READ_ONCE(member->unplugged))
		return -ENODEV;
	error = rio_mirror_check_device(&member->mirror);
	if (error || !may_read)
		return error;
	return rio_mirror_verify(&member->mirror);
}

static void rio_monitor_check_members(struct rio_reserve *reserve, bool may_read)
{
	struct rio_member *member;

	rio_for_each_member(member, reserve) {
		int error = member->failed ? 0 : rio_monitor_check_member(member, may_read);

		if (error) {
			rio_member_fail(member, error);
			rio_reserve_update(reserve);
		}
	}
}

static void rio_monitor_refresh_header(struct rio_reserve *reserve)
{
	__le32 seconds = cpu_to_le32(READ_ONCE(reserve->user.checkpoint_seconds));

	if (reserve->newest->checkpoint_seconds == seconds)
		return;
	reserve->newest->checkpoint_seconds = seconds;
	rio_reserve_update(reserve);
}

static void rio_monitor_work(struct work_struct *work)
{
	struct rio_reserve *reserve = container_of(work, struct rio_reserve, monitor.work);
	bool report;

	rio_note_time(ROUND_SECONDS);
	/* Disks that are being shut down for a reboot have not failed. */
	if (system_state > SYSTEM_RUNNING)
		return;

	mutex_lock(&reserve->lock);
	rio_monitor_check_members(reserve, reserve->user.is_dirty(reserve->user.context));
	rio_monitor_refresh_header(reserve);
	report = reserve->failure_unreported;
	reserve->failure_unreported = false;
	mutex_unlock(&reserve->lock);

	if (report)
		reserve->user.mirror_failed(reserve->user.context);
	rio_monitor_schedule(reserve, false);
}

void rio_reserve_note_interval(struct rio_reserve *reserve, unsigned int seconds)
{
	WRITE_ONCE(reserve->user.checkpoint_seconds, seconds);
	rio_monitor_schedule(reserve, true);
}

/*
 * Once a controller has lost its driver, its registers may become another
 * device's and its DMA mappings are void. So it leaves the plan at once.
 */
static int rio_monitor_bus_event(struct notifier_block *notifier, unsigned long event, void *device)
{
	struct rio_member *member = container_of(notifier, struct rio_member, bus_notifier);
	struct rio_reserve *reserve = member->reserve;

	if (event == BUS_NOTIFY_UNBIND_DRIVER && device == &member->route.pci->dev) {
		rio_standby_drop_mirror(reserve->standby, member - reserve->members);
		rio_dma_free(&member->route.dma, &member->route.plan);
		WRITE_ONCE(member->unplugged, true);
		rio_monitor_schedule(reserve, true);
	}
	return NOTIFY_DONE;
}

/*
 * Powering off after hibernation writes a dump, and the resumed mount then goes
 * on to change things. A new nonce makes sure that this dump is never replayed.
 */
static int rio_monitor_power_event(struct notifier_block *notifier, unsigned long event,
				   void *unused)
{
	struct rio_reserve *reserve = container_of(notifier, struct rio_reserve, power_notifier);

	if (event == PM_POST_HIBERNATION) {
		mutex_lock(&reserve->lock);
		rio_reserve_renew(reserve);
		mutex_unlock(&reserve->lock);
	}
	return NOTIFY_DONE;
}

void rio_monitor_init(struct rio_reserve *reserve)
{
	struct rio_member *member;

	INIT_DELAYED_WORK(&reserve->monitor, rio_monitor_work);
	reserve->power_notifier.notifier_call = rio_monitor_power_event;
	/* This must run before the notifier in mounts.c lets changes into RAM again. */
	reserve->power_notifier.priority = INT_MAX;
	rio_for_each_member(member, reserve) {
		member->bus_notifier.notifier_call = rio_monitor_bus_event;
		bus_register_notifier(&pci_bus_type, &member->bus_notifier);
	}
}

void rio_monitor_exit(struct rio_reserve *reserve)
{
	struct rio_member *member;

	rio_monitor_stop(reserve);
	rio_for_each_member(member, reserve)
		bus_unregister_notifier(&pci_bus_type, &member->bus_notifier);
}

static void rio_monitor_set_running(struct rio_reserve *reserve, bool monitored)
{
	spin_lock_irq(&schedule_lock);
	reserve->monitored = monitored;
	spin_unlock_irq(&schedule_lock);
}

void rio_monitor_start(struct rio_reserve *reserve)
{
	rio_note_time(ROUND_SECONDS);
	register_pm_notifier(&reserve->power_notifier);
	rio_monitor_set_running(reserve, true);
	rio_monitor_schedule(reserve, false);
}

void rio_monitor_stop(struct rio_reserve *reserve)
{
	if (!reserve->monitored)
		return;
	rio_monitor_set_running(reserve, false);
	cancel_delayed_work_sync(&reserve->monitor);
	unregister_pm_notifier(&reserve->power_notifier);
}
