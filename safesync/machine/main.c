// SPDX-License-Identifier: GPL-2.0
/* Carries out a plan, one mirror after another. */
#include "../drivers/cpu.h"
#include "../drivers/driver.h"
#include "../drivers/pci.h"
#include "../readback.h"
#include "entry.h"

/* Present, accessed, and not writable. */
#define WINDOW_FLAGS	0x21

struct patience {
	unsigned int milliseconds;
	unsigned int timeouts_allowed;
};

/*
 * The first round is impatient, so that a dead mirror does not hold up the
 * others. If no mirror has worked, there is nothing to lose by waiting much
 * longer in a second round.
 */
static const struct patience first_round = { 10 * 1000, 0 };
static const struct patience last_resort = { 128 * 1000, 1 };

static const struct rio_driver *const drivers[] = {
	[RIO_DRIVER_VIRTIO] = &rio_virtio_driver,
	[RIO_DRIVER_NVME] = &rio_nvme_driver,
	[RIO_DRIVER_AHCI] = &rio_ahci_driver,
};

struct physical_memory {
	struct rio_memory memory;
	const struct rio_plan *plan;
};

/* A damaged address could name a device's registers, where even a read does harm. */
static bool rio_plan_is_ram(const struct rio_plan *plan, __u64 address)
{
	for (unsigned int i = 0; i < plan->ram_count; i++) {
		if (address >= plan->ram[i].start && address < plan->ram[i].end)
			return true;
	}
	return false;
}

static void rio_copy_page(void *to, void *from, void *unused)
{
	__builtin_memcpy(to, from, RIO_BLOCK_SIZE);
}

static bool rio_read_physical_page(const struct rio_memory *memory, __u64 address, void *to)
{
	const struct rio_plan *plan = ((const struct physical_memory *)memory)->plan;
	void *window = (void *)RIO_WINDOW_ADDRESS;

	if (!rio_plan_is_ram(plan, address))
		return false;
	*plan->window_entry = address | WINDOW_FLAGS;
	cpu_forget_mapping(window);
	return rio_try(to, window, NULL, rio_copy_page);
}

static void rio_raise_exception(void *first, void *second, void *third)
{
	__builtin_trap();
}

/*
 * A dump goes on after an exception, so the rehearsal takes one too. If this
 * machine does not deliver it to safe sync, that shows at the mount, when
 * nothing is at stake yet.
 */
static enum rio_outcome rio_rehearse_mirror(struct rio_controller *controller,
					    struct rio_dump *dump)
{
	const struct rio_mirror_plan *mirror = controller->plan;

	rio_try(NULL, NULL, NULL, rio_raise_exception);
	if (!rio_pci_is_as_planned(mirror))
		return RIO_NO_CONTROLLER;
	if (!rio_read_physical_page(dump->memory, dump->source.registry, mirror->buffers[0].data))
		return RIO_FAULTED;
	return drivers[mirror->driver]->check(controller);
}

static enum rio_outcome rio_dump_to_mirror(struct rio_controller *controller, struct rio_dump *dump)
{
	enum rio_outcome outcome;

	if (!rio_pci_restore(controller->plan))
		return RIO_NO_CONTROLLER;
	outcome = drivers[controller->plan->driver]->check(controller);
	return outcome ? outcome : rio_dump_to(dump, &controller->disk);
}

static void rio_drive_mirror(void *driven, void *job, void *result)
{
	struct rio_controller *controller = driven;
	enum rio_outcome *outcome = result;
	struct rio_dump *dump = job;

	if (dump->cause == RIO_REHEARSAL)
		*outcome = rio_rehearse_mirror(controller, dump);
	else
		*outcome = rio_dump_to_mirror(controller, dump);
}

static void rio_read_mirror_back(void *job, void *result, void *unused)
{
	*(enum rio_outcome *)result = rio_dump_read_back(job);
}

static enum rio_outcome rio_try_mirror(const struct rio_plan *plan,
				       const struct rio_mirror_plan *mirror, struct rio_dump *dump,
				       const struct patience *patience)
{
	__u64 start = cpu_milliseconds(plan->tsc_khz);
	enum rio_outcome outcome = RIO_FAULTED;
	struct rio_controller controller = {
		.disk = {
			.ops = &drivers[mirror->driver]->ops,
			.blocks = mirror->blocks,
			.log_start = mirror->log_start,
			.buffers = mirror->buffers,
			.buffer_count = mirror->buffer_count,
			.request_blocks = mirror->request_blocks,
			.tags = RIO_MAX_TAGS,
			.patience_ms = patience->milliseconds,
			.timeouts_allowed = patience->timeouts_allowed,
		},
		.plan = mirror,
		.tsc_khz = plan->tsc_khz,
	};

	__builtin_memcpy(controller.disk.member, mirror->member, sizeof(mirror->member));
	rio_try(&controller, dump, &outcome, rio_drive_mirror);
	plan->scratch->results.milliseconds += cpu_milliseconds(plan->tsc_khz) - start;

	if (outcome || dump->cause != RIO_EXERCISE)
		return outcome;
	return rio_try(dump, &outcome, NULL, rio_read_mirror_back) ? outcome : RIO_FAULTED;
}

/* Returns whether any mirror worked. */
static bool rio_try_mirrors(const struct rio_plan *plan, struct rio_dump *dump,
			    const struct patience *patience)
{
	struct rio_results *results = &plan->scratch->results;
	bool saved = false;

	for (unsigned int i = 0; i < RIO_MAX_MIRRORS; i++) {
		if (plan->mirrors[i].driver == RIO_DRIVER_NONE)
			continue;
		results->outcomes[i] = rio_try_mirror(plan, &plan->mirrors[i], dump, patience);
		results->tried |= 1U << i;
		if (results->outcomes[i] == RIO_DONE) {
			results->pages = dump->pages;
			results->lost = dump->walk.lost;
			saved = true;
		}
	}
	return saved;
}

void rio_image_main(const struct rio_plan *plan, __u64 cause, __u64 time)
{
	const struct physical_memory physical = { { rio_read_physical_page }, plan };
	bool crashed = cause != RIO_REHEARSAL && cause != RIO_EXERCISE;
	struct rio_dump dump = {
		.source = plan->source,
		.memory = &physical.memory,
		.cause = cause,
		.time = time,
	};

	if (!rio_try_mirrors(plan, &dump, &first_round) && crashed)
		rio_try_mirrors(plan, &dump, &last_resort);
}
