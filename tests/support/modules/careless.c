// SPDX-License-Identifier: GPL-2.0
/* Commits each fault that the debug kernel is there to report, as it loads. */
#include <linux/module.h>
#include <linux/slab.h>

#define LEAKS 16 /* A stale pointer on some stack may hide one or two. */

static DEFINE_MUTEX(first);
static DEFINE_MUTEX(second);

static void lock_both(struct mutex *outer, struct mutex *inner)
{
	mutex_lock(outer);
	mutex_lock(inner);
	mutex_unlock(inner);
	mutex_unlock(outer);
}

static int __init careless_init(void)
{
	char *memory = kzalloc(64, GFP_KERNEL);
	char *stale = memory;

	if (!memory)
		return -ENOMEM;
	lock_both(&first, &second);
	lock_both(&second, &first);

	preempt_disable();
	might_sleep();
	preempt_enable();

	OPTIMIZER_HIDE_VAR(stale);
	kfree(memory);
	READ_ONCE(*stale);

	for (int i = 0; i < LEAKS; i++) {
		memory = kzalloc(64, GFP_KERNEL);
		OPTIMIZER_HIDE_VAR(memory);
	}
	return 0;
}
module_init(careless_init);

MODULE_DESCRIPTION("Faults for the debug kernel to find, for Rio's tests");
MODULE_LICENSE("GPL");
