// SPDX-License-Identifier: GPL-2.0
/* NVMe over PCIe, with one I/O queue. Section numbers are those of revision 1.4. */
#include "cpu.h"
#include "driver.h"
#include "pci.h"

/* Registers (3.1). */
#define CAP_LOW			0x00
#define CAP_HIGH		0x04
#define CC			0x14
#define CSTS			0x1c
#define AQA			0x24
#define ASQ			0x28
#define ACQ			0x30
#define DOORBELLS		0x1000

#define CAP_LOW_MQES(cap)	((cap) & 0xffff)
#define CAP_HIGH_DSTRD(cap)	((cap) & 0xf)
#define CAP_HIGH_NVM		(1 << 5)
#define CAP_HIGH_MPSMIN		(0xf << 16)
#define CC_ENABLE		1
#define CC_SHUTDOWN		(3 << 14)
#define CC_ENTRY_SIZES		(6 << 16 | 4 << 20)
#define CSTS_READY		1
#define CSTS_FATAL		2

#define ADMIN_CREATE_SQ		0x01
#define ADMIN_CREATE_CQ		0x05
#define ADMIN_IDENTIFY		0x06
#define ADMIN_SET_FEATURES	0x09
#define FEATURE_QUEUE_COUNT	0x07
#define FEATURE_HOST_BEHAVIOR	0x16
#define IDENTIFY_CONTROLLER	1
#define QUEUE_CONTIGUOUS	1

#define IO_FLUSH		0x00
#define IO_WRITE		0x01
#define IO_READ			0x02
#define IO_PRACT		(1 << 29)

/* From revision 2.0: bit 15 of CTRATT in Identify Controller, and a byte of Host Behavior. */
#define CONTROLLER_CTRATT_1	97
#define CTRATT_1_ELBAS		0x80
#define BEHAVIOR_LBAFEE		2

/* The Identify Namespace data structure (5.15.2.1). */
#define NAMESPACE_FLBAS		26
#define NAMESPACE_DPS		29
#define NAMESPACE_LBAF		128
#define DPS_TYPE		7
#define PROTECTION_SIZE		8
#define WIDE_PROTECTION_SIZE	16

#define STATUS_PHASE		1
#define STATUS_CODE_AND_TYPE	0x0ffe
#define STATUS_NOT_READY	(0x82 << 1)
#define STATUS_DO_NOT_RETRY	0x8000

#define REST_MS			2300
#define NOT_READY_PAUSE_MS	10
/* The most that CAP.TO can ask a host to wait for CSTS.RDY. */
#define LONGEST_TIMEOUT_MS	(255 * 500)
#define MEMORY_PAGE		4096
#define MAX_ENTRIES		64
#define PRP_LIST_ENTRIES	128

enum { ADMIN_QUEUE, IO_QUEUE, QUEUES };

struct command {
	__u8 opcode;
	__u8 flags;
	__le16 id;
	__le32 namespace;
	__le32 dword2, dword3;
	__le64 metadata;
	__le64 prp[2];
	__le32 dword10, dword11, dword12, dword13, dword14, dword15;
};

struct completion {
	__le32 result[2];
	__le16 sq_head;
	__le16 sq_id;
	__le16 id;
	__le16 status;
};

struct queue {
	__u16 size;
	__u16 tail;
	__u16 head;
	__u16 last_phase;	/* of the previous lap of the completion queue */
};

/* Everything before @queues starts on a page. */
struct rings {
	struct command commands[QUEUES][MEMORY_PAGE / sizeof(struct command)];
	struct completion completions[QUEUES][MEMORY_PAGE / sizeof(struct completion)];
	__u8 identity[MEMORY_PAGE];
	__le64 prp_lists[RIO_MAX_TAGS][PRP_LIST_ENTRIES];

	struct queue queues[QUEUES];
	struct command submitted[RIO_MAX_TAGS];
	__u32 doorbell_stride;
	__u32 protection;	/* IO_PRACT or 0 */
	bool wide_protection;
};

_Static_assert(sizeof(struct command) == 64 && sizeof(struct completion) == 16, "NVMe");
_Static_assert(sizeof(struct rings) <= RIO_RINGS_SIZE, "rings");
_Static_assert(RIO_BUFFER_BLOCKS < PRP_LIST_ENTRIES, "a PRP list never needs a second page");

static struct rings *rings_of(struct rio_disk *disk)
{
	return rio_plan_of(disk)->rings.data;
}

static __u32 read_register(struct rio_disk *disk, size_t offset)
{
	return mmio_read32(rio_plan_of(disk)->registers, offset);
}

static __u32 doorbell_stride(struct rio_disk *disk)
{
	return 4U << CAP_HIGH_DSTRD(read_register(disk, CAP_HIGH));
}

static void ring_doorbell(struct rio_disk *disk, unsigned int doorbell, __u16 value)
{
	mmio_write32(rio_plan_of(disk)->registers,
		     DOORBELLS + doorbell * rings_of(disk)->doorbell_stride, value);
}

static void nvme_post_command(struct rio_disk *disk, unsigned int id, const struct command *command)
{
	struct rings *rings = rings_of(disk);
	struct queue *queue = &rings->queues[id];

	rings->commands[id][queue->tail] = *command;
	queue->tail = (queue->tail + 1) % queue->size;
	ring_doorbell(disk, 2 * id, queue->tail);
}

static bool has_completion(struct rio_disk *disk, unsigned int id)
{
	struct rings *rings = rings_of(disk);
	const struct queue *queue = &rings->queues[id];
	__u16 status = mmio_read16(&rings->completions[id][queue->head].status, 0);

	return (status & STATUS_PHASE) != queue->last_phase;
}

static struct completion take_completion(struct rio_disk *disk, unsigned int id)
{
	struct rings *rings = rings_of(disk);
	struct queue *queue = &rings->queues[id];
	struct completion completion = rings->completions[id][queue->head];

	if (++queue->head == queue->size) {
		queue->head = 0;
		queue->last_phase ^= STATUS_PHASE;
	}
	ring_doorbell(disk, 2 * id + 1, queue->head);
	return completion;
}

static bool admin_has_answered(struct rio_disk *disk)
{
	return has_completion(disk, ADMIN_QUEUE);
}

static enum rio_outcome nvme_run_admin_command(struct rio_disk *disk, const struct command *command)
{
	nvme_post_command(disk, ADMIN_QUEUE, command);
	if (rio_driver_wait(disk, admin_has_answered))
		return RIO_TIMED_OUT;
	if (take_completion(disk, ADMIN_QUEUE).status & STATUS_CODE_AND_TYPE)
		return RIO_IO_ERROR;
	return RIO_DONE;
}

static enum rio_outcome nvme_check(struct rio_controller *controller)
{
	struct rio_disk *disk = &controller->disk;
	__u32 capabilities = read_register(disk, CAP_HIGH);

	if (read_register(disk, CSTS) == RIO_NO_ANSWER)
		return RIO_NO_CONTROLLER;
	if (!(capabilities & CAP_HIGH_NVM) || (capabilities & CAP_HIGH_MPSMIN) ||
	    !CAP_LOW_MQES(read_register(disk, CAP_LOW)) ||
	    DOORBELLS + 2 * QUEUES * doorbell_stride(disk) > controller->plan->registers_size)
		return RIO_UNSUPPORTED;
	return RIO_DONE;
}

static bool nvme_has_started(struct rio_disk *disk)
{
	return read_register(disk, CSTS) & (CSTS_READY | CSTS_FATAL);
}

static bool nvme_has_stopped(struct rio_disk *disk)
{
	return !(read_register(disk, CSTS) & CSTS_READY);
}

/* These controllers must be left alone for a while after they have been disabled. */
static bool nvme_needs_delay_after_disable(const struct rio_mirror_plan *plan)
{
	static const __u32 ids[] = {
		0x01001bb1, 0x00031c58, 0x00231c58, 0x05401c5f, 0xa821144d, 0xa822144d,
	};

	for (size_t i = 0; i < sizeof(ids) / sizeof(ids[0]); i++) {
		if (rio_pci_controller(plan)->id == ids[i])
			return true;
	}
	return false;
}

/* Also ends a shutdown that the kernel asked for on its way to a reboot (7.6.2). */
static enum rio_outcome nvme_disable(struct rio_disk *disk)
{
	/* Disabling a controller that is still starting is undefined, so it is the last resort. */
	if (read_register(disk, CC) & CC_ENABLE)
		rio_driver_wait(disk, nvme_has_started);
	mmio_write32(rio_plan_of(disk)->registers, CC,
		     read_register(disk, CC) & ~(CC_ENABLE | CC_SHUTDOWN));
	if (nvme_needs_delay_after_disable(rio_plan_of(disk)))
		rio_driver_delay(disk, REST_MS);
	return rio_driver_wait(disk, nvme_has_stopped);
}

/*
 * A function-level reset may free a controller that will not stop, but some
 * drives never come back from one. So it is kept for when the controller has
 * had all the time that any may ask for, and cannot be merely slow.
 */
static enum rio_outcome nvme_stop(struct rio_disk *disk)
{
	enum rio_outcome outcome = nvme_disable(disk);

	if (!outcome || disk->patience_ms < LONGEST_TIMEOUT_MS)
		return outcome;
	return rio_pci_reset_controller(disk) ? outcome : nvme_disable(disk);
}

static enum rio_outcome nvme_enable(struct rio_disk *disk)
{
	__u16 size = rio_lesser(MAX_ENTRIES, CAP_LOW_MQES(read_register(disk, CAP_LOW)) + 1);
	void *registers = rio_plan_of(disk)->registers;
	struct rings *rings = rings_of(disk);

	__builtin_memset(rings, 0, sizeof(*rings));
	rings->doorbell_stride = doorbell_stride(disk);
	rings->queues[ADMIN_QUEUE].size = MAX_ENTRIES;
	rings->queues[IO_QUEUE].size = size;
	disk->tags = rio_lesser(disk->tags, rio_lesser(size - 1, rio_plan_of(disk)->nvme.tags));

	mmio_write32(registers, AQA, (MAX_ENTRIES - 1) << 16 | (MAX_ENTRIES - 1));
	mmio_write64(registers, ASQ, rio_ring_address(disk, rings->commands[ADMIN_QUEUE]));
	mmio_write64(registers, ACQ, rio_ring_address(disk, rings->completions[ADMIN_QUEUE]));
	mmio_write32(registers, CC, CC_ENTRY_SIZES);
	mmio_write32(registers, CC, CC_ENTRY_SIZES | CC_ENABLE);
	if (rio_driver_wait(disk, nvme_has_started))
		return RIO_TIMED_OUT;
	return read_register(disk, CSTS) & CSTS_FATAL ? RIO_IO_ERROR : RIO_DONE;
}

static enum rio_outcome nvme_create_io_queue(struct rio_disk *disk)
{
	struct rings *rings = rings_of(disk);
	__u32 size_and_id = (rings->queues[IO_QUEUE].size - 1) << 16 | IO_QUEUE;
	const struct command steps[] = {
		{
			.opcode = ADMIN_SET_FEATURES,
			.dword10 = FEATURE_QUEUE_COUNT,
		}, {
			.opcode = ADMIN_CREATE_CQ,
			.prp[0] = rio_ring_address(disk, rings->completions[IO_QUEUE]),
			.dword10 = size_and_id,
			.dword11 = QUEUE_CONTIGUOUS,
		}, {
			.opcode = ADMIN_CREATE_SQ,
			.prp[0] = rio_ring_address(disk, rings->commands[IO_QUEUE]),
			.dword10 = size_and_id,
			.dword11 = IO_QUEUE << 16 | QUEUE_CONTIGUOUS,
		},
	};
	enum rio_outcome outcome = RIO_DONE;

	for (size_t i = 0; !outcome && i < sizeof(steps) / sizeof(steps[0]); i++)
		outcome = nvme_run_admin_command(disk, &steps[i]);
	return outcome;
}

/*
 * A reset makes the controller forget that the host knows the extended formats,
 * such as those with a 64-bit guard, and it then refuses I/O to a namespace
 * that has one. Other namespaces work regardless, so an error here is ignored.
 */
static enum rio_outcome nvme_allow_extended_formats(struct rio_disk *disk)
{
	__u8 *page = rings_of(disk)->identity;
	const struct command identify = {
		.opcode = ADMIN_IDENTIFY,
		.prp[0] = rio_ring_address(disk, page),
		.dword10 = IDENTIFY_CONTROLLER,
	};
	const struct command set_behavior = {
		.opcode = ADMIN_SET_FEATURES,
		.prp[0] = rio_ring_address(disk, page),
		.dword10 = FEATURE_HOST_BEHAVIOR,
	};
	enum rio_outcome outcome = nvme_run_admin_command(disk, &identify);

	if (!outcome && (page[CONTROLLER_CTRATT_1] & CTRATT_1_ELBAS)) {
		__builtin_memset(page, 0, MEMORY_PAGE);
		page[BEHAVIOR_LBAFEE] = 1;
		outcome = nvme_run_admin_command(disk, &set_behavior);
	}
	return outcome == RIO_IO_ERROR ? RIO_DONE : outcome;
}

/* Metadata is possible only if it is protection information, which the controller can make. */
static enum rio_outcome nvme_read_format(struct rio_disk *disk)
{
	const struct rio_mirror_plan *plan = rio_plan_of(disk);
	struct rings *rings = rings_of(disk);
	const struct command identify = {
		.opcode = ADMIN_IDENTIFY,
		.namespace = plan->nvme.namespace,
		.prp[0] = rio_ring_address(disk, rings->identity),
	};
	enum rio_outcome outcome = nvme_run_admin_command(disk, &identify);
	unsigned int flbas, metadata;
	const __u8 *format;

	if (outcome)
		return outcome;

	/* Revision 2.0 keeps two more bits of the format's number in bits 5 and 6. */
	flbas = rings->identity[NAMESPACE_FLBAS];
	format = &rings->identity[NAMESPACE_LBAF + 4 * ((flbas & 0x0f) | (flbas & 0x60) >> 1)];
	metadata = format[0] | format[1] << 8;
	if (format[2] >= 32 || 1U << format[2] != plan->sector_size)
		return RIO_WRONG_DISK;
	rings->wide_protection = metadata == WIDE_PROTECTION_SIZE;
	if ((metadata == PROTECTION_SIZE || rings->wide_protection) &&
	    (rings->identity[NAMESPACE_DPS] & DPS_TYPE))
		rings->protection = IO_PRACT;
	return metadata && !rings->protection ? RIO_UNSUPPORTED : RIO_DONE;
}

/* The initialization sequence of 7.6.1. */
static enum rio_outcome nvme_reset(struct rio_disk *disk)
{
	enum rio_outcome outcome = nvme_stop(disk);

	if (!outcome)
		outcome = nvme_enable(disk);
	if (!outcome)
		outcome = nvme_allow_extended_formats(disk);
	if (!outcome)
		outcome = nvme_create_io_queue(disk);
	return outcome ? outcome : nvme_read_format(disk);
}

/* 4.3: the second entry is the second page if there are two, and a list if there are more. */
static void nvme_set_data_pointers(struct rio_disk *disk, struct command *command,
				   const struct rio_request *request)
{
	unsigned int pages = rio_request_bytes(request) / MEMORY_PAGE;
	__le64 *list = rings_of(disk)->prp_lists[command->id];

	for (unsigned int i = 1; i < pages; i++)
		list[i - 1] = request->buffer.bus_address + i * MEMORY_PAGE;
	command->prp[0] = request->buffer.bus_address;
	if (pages > 1)
		command->prp[1] = pages == 2 ? list[0] : rio_ring_address(disk, list);
}

static void nvme_submit(struct rio_disk *disk, unsigned int tag, const struct rio_request *request)
{
	const struct rio_mirror_plan *plan = rio_plan_of(disk);
	struct command command = {
		.opcode = IO_FLUSH,
		.id = tag,
		.namespace = plan->nvme.namespace,
	};

	if (request->command != RIO_COMMAND_FLUSH) {
		__u64 sector = rio_request_offset(disk, request) / plan->sector_size;
		__u32 sectors = rio_request_bytes(request) / plan->sector_size;

		command.opcode = request->command == RIO_COMMAND_WRITE ? IO_WRITE : IO_READ;
		command.dword10 = sector;
		command.dword11 = sector >> 32;
		command.dword12 = (sectors - 1) | rings_of(disk)->protection;
		/* The reference tag, which means nothing without protection information. */
		command.dword14 = rings_of(disk)->protection ? sector : 0;
		command.dword3 = rings_of(disk)->wide_protection ? (__u16)(sector >> 32) : 0;
		nvme_set_data_pointers(disk, &command, request);
	}
	rings_of(disk)->submitted[tag] = command;
	nvme_post_command(disk, IO_QUEUE, &command);
}

/*
 * A namespace may become ready some time after its controller, and another
 * reset would only start that time again. So a read, which is the first request
 * after each reset, is repeated for as long as the caller's patience lasts. A
 * write or a flush is not: a namespace that stops being ready in the middle of
 * a dump may have lost its cache.
 */
static bool nvme_should_repeat(const struct command *command, __u16 status)
{
	return command->opcode == IO_READ &&
	       (status & (STATUS_CODE_AND_TYPE | STATUS_DO_NOT_RETRY)) == STATUS_NOT_READY;
}

static enum rio_outcome nvme_poll(struct rio_disk *disk, __u32 *done)
{
	for (unsigned int i = 0; i < disk->tags && has_completion(disk, IO_QUEUE); i++) {
		struct completion completion = take_completion(disk, IO_QUEUE);
		const struct command *command;

		if (completion.id >= disk->tags)
			return RIO_IO_ERROR;
		command = &rings_of(disk)->submitted[completion.id];
		if (nvme_should_repeat(command, completion.status)) {
			rio_driver_delay(disk, NOT_READY_PAUSE_MS);
			nvme_post_command(disk, IO_QUEUE, command);
			break;
		}
		if (completion.status & STATUS_CODE_AND_TYPE)
			return RIO_IO_ERROR;
		*done |= 1U << completion.id;
	}
	return RIO_DONE;
}

const struct rio_driver rio_nvme_driver = {
	.check = nvme_check,
	.ops = {
		.reset = nvme_reset,
		.submit = nvme_submit,
		.poll = nvme_poll,
		.milliseconds = rio_driver_milliseconds,
	},
};
