// SPDX-License-Identifier: GPL-2.0
/*
 * Dumps a made-up registry to a clean reserve. No header is written, and the log
 * of a clean reserve means nothing, so a crash in the middle does no harm.
 */
#include <linux/miscdevice.h>
#include <linux/module.h>
#include <linux/pci.h>
#include <linux/random.h>
#include <linux/slab.h>

#include "kmod/crash/image.h"
#include "kmod/crash/standby.h"
#include "safesync/control.h"
#include "safesync/plan.h"
#include "bio_dump.h"
#include "mirror.h"
#include "refusal.h"
#include "route.h"
#include "selftest.h"

/* 64 MiB, or what fits. */
#define MAX_TABLES	128
/*
 * The sample repeats this many different pages. The number shares no factor
 * with the pages of a segment, so a segment that lands in the wrong place reads
 * back wrong.
 */
#define DATA_PAGES	5

/* Every link of its one directory leads to the same table. */
struct sample {
	struct rio_registry_root root;
	u64 directory[RIO_DIRECTORY_LINKS];
	struct rio_registry_entry table[RIO_TABLE_ENTRIES];
	u8 data[DATA_PAGES][RIO_BLOCK_SIZE];
};

struct test {
	struct rio_selftest request;
	struct rio_refusal refusal;
	struct rio_mirror mirror;
	struct rio_route route;
	struct rio_standby *standby;
	struct sample *sample;
	struct rio_dump_source source;
};

/* Two selftests at once could each take the same controller from the kernel's driver. */
static DEFINE_MUTEX(selftest_lock);

static int rio_selftest_make_sample(struct test *test)
{
	struct sample *sample = alloc_pages_exact(sizeof(*sample), GFP_KERNEL | __GFP_ZERO);
	u64 tables = min_t(u64, MAX_TABLES, test->source.capacity / RIO_TABLE_ENTRIES);

	if (!sample)
		return -ENOMEM;
	get_random_bytes(sample->data, sizeof(sample->data));
	for (unsigned int i = 0; i < RIO_TABLE_ENTRIES; i++) {
		sample->table[i].address = __pa(sample->data[i % DATA_PAGES]);
		sample->table[i].owner = RIO_FIRST_OBJECT_ID;
	}
	for (unsigned int i = 0; i < tables; i++)
		sample->directory[i] = __pa(sample->table);
	sample->root.directories[0] = __pa(sample->directory);

	test->sample = sample;
	test->source.registry = __pa(&sample->root);
	test->request.written_bytes = tables * RIO_TABLE_ENTRIES * RIO_BLOCK_SIZE;
	return 0;
}

static int rio_selftest_check_outcome(struct test *test, const char *step, enum rio_outcome outcome)
{
	if (outcome == RIO_DONE)
		return 0;
	return rio_refuse(&test->refusal, -EIO, "failed %s: %s; do not use it as a reserve", step,
			  rio_outcome_text(outcome));
}

static int rio_selftest_rehearse(struct test *test)
{
	const struct rio_header *header = test->mirror.header;
	const struct rio_mirror_plan *plan = &test->route.plan;
	struct rio_standby *standby;
	struct rio_results results;
	int error;

	memcpy(test->source.uuid, header->uuid, sizeof(header->uuid));
	test->source.epoch = le64_to_cpu(header->epoch);
	test->source.nonce = le64_to_cpu(header->nonce);
	test->source.capacity = rio_mirror_capacity(&test->mirror);
	error = rio_selftest_make_sample(test);
	if (error)
		return error;

	standby = rio_standby_create(&plan, 1);
	if (IS_ERR(standby))
		return PTR_ERR(standby);
	test->standby = standby;
	rio_standby_set_source(standby, &test->source);
	results = rio_standby_run(standby, RIO_REHEARSAL);
	return rio_selftest_check_outcome(test, "the rehearsal", rio_mirror_outcome(&results, 0));
}

static int rio_selftest_dump_by_kernel(struct test *test)
{
	struct rio_bio_dump *job = rio_bio_dump_alloc();
	ktime_t start = ktime_get();
	enum rio_outcome outcome;

	if (!job)
		return -ENOMEM;
	outcome = rio_bio_dump_run(job, &test->mirror, &test->source, 0);
	test->request.microseconds = ktime_us_delta(ktime_get(), start);
	rio_bio_dump_free(job);
	return rio_selftest_check_outcome(test, "a dump through the kernel's driver", outcome);
}

/*
 * Refuses if anything on the controller is open, other than our own mirror. A
 * hidden disk counts as open, because it is one path of a multipath device
 * whose users we cannot see.
 */
static int rio_selftest_refuse_if_open(struct device *device, void *data)
{
	struct test *test = data;
	struct block_device *ours = test->mirror.claim.bdev;

	if (device->class == ours->bd_device.class) {
		struct block_device *bdev = dev_to_bdev(device);
		int our_opens = bdev == ours || bdev == bdev_whole(ours);

		if (atomic_read(&bdev->bd_openers) > our_opens ||
		    (bdev->bd_disk->flags & GENHD_FL_HIDDEN))
			return rio_refuse(&test->refusal, -EBUSY,
					  "is on a controller that cannot be reset while %pg is in use; stop using that, or do the crash drill",
					  bdev);
	}
	return device_for_each_child(device, test, rio_selftest_refuse_if_open);
}

static int rio_selftest_dump_by_safe_sync(struct test *test)
{
	struct pci_dev *pci = test->route.pci;
	struct rio_results results;
	int error = rio_selftest_refuse_if_open(&pci->dev, test);

	if (error)
		return error;
	/*
	 * The mirror must be closed before the driver goes. An open disk would
	 * keep its name in use, and the disk would come back under another.
	 */
	test->mirror.claim.release_at_once = true;
	rio_mirror_close(&test->mirror);
	device_release_driver(&pci->dev);

	results = rio_standby_run(test->standby, RIO_EXERCISE);
	test->request.microseconds = results.milliseconds * USEC_PER_MSEC;

	/*
	 * The controller still has our rings' addresses, and must not write
	 * there once they are freed.
	 */
	pci_clear_master(pci);
	if (device_attach(&pci->dev) <= 0)
		return rio_refuse(&test->refusal, -EIO,
				  "is on a controller that the kernel's driver did not take back; see dmesg, and reboot");
	return rio_selftest_check_outcome(test, "a dump through safe sync's driver",
					  rio_mirror_outcome(&results, 0));
}

static int rio_selftest_run(struct test *test, const char *path)
{
	const char *obstacle = rio_standby_obstacle();
	struct rio_selftest *request = &test->request;
	int error;

	if (obstacle)
		return rio_refuse(&test->refusal, -EOPNOTSUPP,
				  "is of no use, as safe sync cannot run on this machine: %s",
				  obstacle);
	error = rio_mirror_open(&test->mirror, path, &test->refusal);
	if (error)
		return error;
	error = rio_route_find(&test->route, &test->mirror, &test->refusal);
	if (error)
		return error;
	error = rio_selftest_rehearse(test);
	if (error)
		return error;

	request->capacity_bytes = test->source.capacity * RIO_BLOCK_SIZE;
	strscpy_pad(request->driver, rio_route_driver(&test->route), sizeof(request->driver));
	strscpy_pad(request->controller, pci_name(test->route.pci), sizeof(request->controller));
	if (request->flags & RIO_SELFTEST_RESET)
		return rio_selftest_dump_by_safe_sync(test);
	return rio_selftest_dump_by_kernel(test);
}

static void rio_selftest_clean_up(struct test *test)
{
	if (test->standby)
		rio_standby_destroy(test->standby);
	if (test->sample)
		free_pages_exact(test->sample, sizeof(*test->sample));
	rio_route_release(&test->route);
	rio_mirror_close(&test->mirror);
}

static int rio_selftest_ioctl(struct test *test, struct rio_selftest __user *argument)
{
	struct rio_selftest *request = &test->request;
	char *path;
	int error;

	if (copy_from_user(request, argument, offsetofend(struct rio_selftest, flags)))
		return -EFAULT;
	if (request->flags & ~RIO_SELFTEST_RESET)
		return -EINVAL;
	path = strndup_user(u64_to_user_ptr(request->path), PATH_MAX);
	if (IS_ERR(path))
		return PTR_ERR(path);

	mutex_lock(&selftest_lock);
	error = rio_selftest_run(test, path);
	rio_selftest_clean_up(test);
	mutex_unlock(&selftest_lock);
	kfree(path);

	strscpy_pad(request->problem, test->refusal.text, sizeof(request->problem));
	return copy_to_user(argument, request, sizeof(*request)) ? -EFAULT : error;
}

static long rio_control_ioctl(struct file *file, unsigned int command, unsigned long argument)
{
	struct test *test;
	int error;

	if (command != RIO_IOC_SELFTEST)
		return -ENOTTY;
	if (!capable(CAP_SYS_ADMIN))
		return -EPERM;
	test = kzalloc(sizeof(*test), GFP_KERNEL);
	if (!test)
		return -ENOMEM;
	error = rio_selftest_ioctl(test, (struct rio_selftest __user *)argument);
	kfree(test);
	return error;
}

static const struct file_operations control_operations = {
	.owner = THIS_MODULE,
	.unlocked_ioctl = rio_control_ioctl,
	.compat_ioctl = compat_ptr_ioctl,
};

static struct miscdevice control = {
	.minor = MISC_DYNAMIC_MINOR,
	.name = RIO_CONTROL_NAME,
	.fops = &control_operations,
};

int rio_selftest_init(void)
{
	return misc_register(&control);
}

void rio_selftest_exit(void)
{
	misc_deregister(&control);
}
