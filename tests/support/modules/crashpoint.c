// SPDX-License-Identifier: GPL-2.0
/*
 * Places a crash. A task can be parked at a function's entry or return, with
 * whatever locks it holds, while the test forces a commit or lets others work.
 * The files are in /sys/kernel/debug/crashpoint:
 *
 *   park	"FUNCTION entry|return SKIP PID" parks one task, PID or any if
 *		that is 0, at its first call after SKIP others
 *   parked	how many are parked
 *   release	lets them all go on
 *   panic_in	panics from a timer interrupt after this many microseconds
 *
 * FUNCTION must be one that may sleep, with at most seven arguments, and exported
 * or called through a pointer, or indirect branch tracking forbids calling it.
 */
#include <linux/debugfs.h>
#include <linux/hrtimer.h>
#include <linux/kprobes.h>
#include <linux/module.h>
#include <linux/uaccess.h>

#include "kmod/lib/compat.h"

#define ENDBR64		0xfa1e0ff3
#define MAX_POINTS	64

typedef long (*function_t)(long a, long b, long c, long d, long e, long f, long g);

struct point {
	struct kprobe probe;
	char name[64];
	bool at_return;
	pid_t pid;
	atomic_t calls_left;
	struct task_struct *caught;	/* from the probe until detour() starts */
};

static struct point points[MAX_POINTS];
static atomic_t nr_points, nr_parked, releases;
static DECLARE_WAIT_QUEUE_HEAD(parking);
static struct hrtimer panic_timer;

static void park(void)
{
	int seen = atomic_read(&releases);

	atomic_inc(&nr_parked);
	wait_event_idle(parking, atomic_read(&releases) != seen);
}

static function_t function_of(const struct point *point)
{
	u32 *probed = (u32 *)point->probe.addr;

	return (function_t)(probed[-1] == ENDBR64 ? probed - 1 : probed);
}

/* Runs in place of the probed function, and so may sleep where a probe may not. */
static long detour(long a, long b, long c, long d, long e, long f, long g)
{
	struct point *point = points;
	long result;

	while (READ_ONCE(point->caught) != current)
		point++;
	WRITE_ONCE(point->caught, NULL);
	if (!point->at_return)
		park();
	result = function_of(point)(a, b, c, d, e, f, g);
	if (point->at_return)
		park();
	return result;
}

static int catch_call(struct kprobe *probe, struct pt_regs *regs)
{
	struct point *point = container_of(probe, struct point, probe);

	if ((point->pid && point->pid != current->pid) || atomic_dec_return(&point->calls_left))
		return 0;
	WRITE_ONCE(point->caught, current);
	instruction_pointer_set(regs, (unsigned long)detour);
	return 1;
}

/* A probe without this handler may become a jump, which ignores a new instruction pointer. */
static void stay_unoptimized(struct kprobe *probe, struct pt_regs *regs, unsigned long flags)
{
}

static int add_point(const char *request)
{
	int index = atomic_fetch_inc(&nr_points);
	struct point *point;
	char moment[8];
	int skip;

	if (index >= MAX_POINTS)
		return -ENOSPC;
	point = &points[index];
	if (sscanf(request, "%63s %7s %d %d", point->name, moment, &skip, &point->pid) != 4)
		return -EINVAL;
	point->at_return = !strcmp(moment, "return");
	if (!point->at_return && strcmp(moment, "entry"))
		return -EINVAL;
	atomic_set(&point->calls_left, skip + 1);
	point->probe.symbol_name = point->name;
	point->probe.pre_handler = catch_call;
	point->probe.post_handler = stay_unoptimized;
	return register_kprobe(&point->probe);
}

static ssize_t write_park(struct file *file, const char __user *text, size_t size, loff_t *offset)
{
	char *request = memdup_user_nul(text, size);
	int error;

	if (IS_ERR(request))
		return PTR_ERR(request);
	error = add_point(request);
	kfree(request);
	return error ?: size;
}

static const struct file_operations park_fops = { .write = write_park };

static int set_release(void *unused, u64 value)
{
	/* The count drops at once, so that a script can go on to wait for the next task. */
	atomic_set(&nr_parked, 0);
	atomic_inc(&releases);
	wake_up_all(&parking);
	return 0;
}
DEFINE_DEBUGFS_ATTRIBUTE(release_fops, NULL, set_release, "%llu\n");

static enum hrtimer_restart panic_now(struct hrtimer *timer)
{
	panic("crashpoint: the time has come");
}

static int set_panic_in(void *unused, u64 microseconds)
{
	hrtimer_start(&panic_timer, ns_to_ktime(microseconds * NSEC_PER_USEC), HRTIMER_MODE_REL);
	return 0;
}
DEFINE_DEBUGFS_ATTRIBUTE(panic_in_fops, NULL, set_panic_in, "%llu\n");

/* There is no exit function: the guest is about to crash. */
static int __init crashpoint_init(void)
{
	struct dentry *dir = debugfs_create_dir("crashpoint", NULL);

	hrtimer_setup(&panic_timer, panic_now, CLOCK_MONOTONIC, HRTIMER_MODE_REL);
	debugfs_create_file("park", 0200, dir, NULL, &park_fops);
	debugfs_create_atomic_t("parked", 0400, dir, &nr_parked);
	debugfs_create_file_unsafe("release", 0200, dir, NULL, &release_fops);
	debugfs_create_file_unsafe("panic_in", 0200, dir, NULL, &panic_in_fops);
	return 0;
}
module_init(crashpoint_init);

MODULE_DESCRIPTION("Parks tasks and panics at chosen moments, for crash tests");
MODULE_LICENSE("GPL");
