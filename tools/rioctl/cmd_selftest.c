// SPDX-License-Identifier: GPL-2.0
/* rioctl selftest. The kernel does the testing. */
#include <fcntl.h>
#include <sys/ioctl.h>

#include "safesync/control.h"
#include "tools/lib/text.h"
#include "tools/reserve/capacity.h"
#include "tools/rioctl/arguments.h"
#include "tools/rioctl/commands.h"

#define CONTROL "/dev/" RIO_CONTROL_NAME

static int ask_kernel(const char *device, struct rio_selftest *test)
{
	scoped_fd control = open(CONTROL, O_RDWR | O_CLOEXEC);

	if (control < 0 && errno == ENOENT)
		return fail("there is no " CONTROL "; load the module first (modprobe rio)");
	if (control < 0)
		return fail_errno("cannot open " CONTROL ", which is for root");

	test->path = (uintptr_t)device;
	if (!ioctl(control, RIO_IOC_SELFTEST, test))
		return 0;
	if (test->problem[0])
		return fail("%s %s", device, test->problem);
	return fail_errno("cannot test %s", device);
}

/* The kernel tests the log as it is, but in format 1 a mount will give most of it to the ring. */
static uint64_t next_capacity(const char *device)
{
	struct mirror mirror;
	const struct reserve alone = { .mirrors = &mirror, .count = 1, .leader = &mirror };

	if (device_open(&mirror.device, device, DEVICE_READ))
		return UINT64_MAX;
	mirror_read_header(&mirror);
	device_close(&mirror.device);
	return mirror.status == HEADER_GOOD ? reserve_capacity(&alone).dump_bytes : UINT64_MAX;
}

static void print_result(const struct rio_selftest *test)
{
	double bytes_per_second = test->written_bytes * 1e6 / MAX(test->microseconds, 1);

	printf("Controller: %s, %s\n", test->controller, test->driver);
	puts("Rehearsal:  passed: safe sync ran in its own address space and reached the controller");
	if (test->flags & RIO_SELFTEST_RESET)
		printf("Driver:     passed: it reset the controller, wrote %s and read it back\n",
		       size_text(test->written_bytes).s);
	else
		puts("Driver:     not run, as it resets the controller; use --reset, or the crash drill");
	printf("Speed:      %s/s through %s driver\n", size_text(bytes_per_second).s,
	       test->flags & RIO_SELFTEST_RESET ? "safe sync's" : "the kernel's");
	printf("Full dump:  %s in about %.1f s\n", size_text(test->capacity_bytes).s,
	       test->capacity_bytes / bytes_per_second);
}

int cmd_selftest(int argc, char **argv)
{
	struct rio_selftest test = {};
	uint64_t capacity;

	if (parse_flag(argc, argv, "reset"))
		test.flags = RIO_SELFTEST_RESET;
	expect_arguments(argc, 1, 1);
	/* A reset may give the disk another name. */
	capacity = next_capacity(argv[optind]);
	if (ask_kernel(argv[optind], &test))
		return EXIT_FAILURE;
	test.capacity_bytes = MIN(test.capacity_bytes, capacity);
	print_result(&test);
	return EXIT_SUCCESS;
}
