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

/* Orders the queueing of a round against the end of monitoring. */
static DEFINE_SPINLOCK(schedule_lock);

static void schedule_round(struct rio_reserve *reserve, bool at_once)
{
	unsigned long flags;

	spin_lock_irqsave(&schedule_lock, flags);
	if (reserve->monitored && at_once)
		mod_delayed_work(system_freezable_wq, &reserve->monitor, 0);
	else if (reserve->monitored)
		queue_delayed_work(system_freezable_wq, &reserve->monitor, ROUND_SECONDS * HZ);
	spin_unlock_irqrestore(&schedule_lock, flags);
}

/* Returns whether any has newly failed. */
static bool verify_members(struct rio_reserve *reserve)
{
	struct rio_member *member;
	bool changed = false;

	rio_for_each_member(member, reserve) {
		int error;

		if (member->failed)
			continue;
		error = READ_ONCE(member->unplugged) ? -ENODEV : rio_mirror_verify(&member->mirror);
		if (error) {
			rio_member_fail(member, error);
			changed = true;
		}
	}
	return changed;
}

/* Returns whether there was any. */
static bool take_news(struct rio_reserve *reserve)
{
	__le64 alive_time = cpu_to_le64(READ_ONCE(reserve->checkpoint_time));
	__le32 seconds = cpu_to_le32(READ_ONCE(reserve->user.checkpoint_seconds));
	struct rio_header *header = reserve->newest;

	if (header->alive_time == alive_time && header->checkpoint_seconds == seconds)
		return false;
	header->alive_time = alive_time;
	header->checkpoint_seconds = seconds;
	return true;
}

static void make_round(struct work_struct *work)
{
	struct rio_reserve *reserve = container_of(work, struct rio_reserve, monitor.work);
	bool changed, lost;

	rio_note_time(ROUND_SECONDS);
	/* Disks that are being shut down for a reboot have not failed. */
	if (system_state > SYSTEM_RUNNING)
		return;

	mutex_lock(&reserve->lock);
	changed = verify_members(reserve);
	if (take_news(reserve) || changed)
		rio_reserve_update(reserve);
	lost = rio_reserve_is_lost(reserve);
	mutex_unlock(&reserve->lock);

	if (lost && reserve->user.lost) {
		reserve->user.lost(reserve->user.context);
		reserve->user.lost = NULL;
	}
	schedule_round(reserve, false);
}

void rio_reserve_note_checkpoint(struct rio_reserve *reserve, time64_t time)
{
	if (xchg(&reserve->checkpoint_time, time) != time)
		schedule_round(reserve, true);
}

void rio_reserve_note_interval(struct rio_reserve *reserve, unsigned int seconds)
{
	WRITE_ONCE(reserve->user.checkpoint_seconds, seconds);
	schedule_round(reserve, true);
}

/* After this its registers may become another device's, and its DMA mappings are void. */
static int on_bus_event(struct notifier_block *notifier, unsigned long event, void *device)
{
	struct rio_member *member = container_of(notifier, struct rio_member, bus_notifier);
	struct rio_reserve *reserve = member->reserve;

	if (event == BUS_NOTIFY_UNBIND_DRIVER && device == &member->route.pci->dev) {
		rio_standby_drop_mirror(reserve->standby, member - reserve->members);
		rio_dma_free(&member->route.dma, &member->route.plan);
		WRITE_ONCE(member->unplugged, true);
		schedule_round(reserve, true);
	}
	return NOTIFY_DONE;
}

/* Powering off after hibernation leaves a dump, which the resumed mount must disown. */
static int on_power_event(struct notifier_block *notifier, unsigned long event, void *unused)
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

	INIT_DELAYED_WORK(&reserve->monitor, make_round);
	reserve->power_notifier.notifier_call = on_power_event;
	/* Before the file system lets changes into RAM again. */
	reserve->power_notifier.priority = INT_MAX;
	rio_for_each_member(member, reserve) {
		member->bus_notifier.notifier_call = on_bus_event;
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

static void set_monitored(struct rio_reserve *reserve, bool monitored)
{
	spin_lock_irq(&schedule_lock);
	reserve->monitored = monitored;
	spin_unlock_irq(&schedule_lock);
}

void rio_monitor_start(struct rio_reserve *reserve)
{
	rio_note_time(ROUND_SECONDS);
	reserve->checkpoint_time = le64_to_cpu(reserve->newest->alive_time);
	register_pm_notifier(&reserve->power_notifier);
	set_monitored(reserve, true);
	schedule_round(reserve, false);
}

void rio_monitor_stop(struct rio_reserve *reserve)
{
	if (!reserve->monitored)
		return;
	set_monitored(reserve, false);
	cancel_delayed_work_sync(&reserve->monitor);
	unregister_pm_notifier(&reserve->power_notifier);
}
