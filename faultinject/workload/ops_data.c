// SPDX-License-Identifier: GPL-2.0
/* Operations on a file's contents. */
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <sys/sendfile.h>
#include <sys/uio.h>
#include <unistd.h>

#include "planner.h"
#include "random.h"
#include "worker.h"

#define MAX_LENGTH	(48 * 1024)	/* fits in a pipe */

enum read_variant { READ_PLAIN, READ_DIRECT, READ_MAPPED, NR_READ_VARIANTS };

static uint32_t size_of(const struct planner *planner, int id)
{
	return planner->model->object[id].size;
}

static uint32_t pick_length(struct planner *planner)
{
	static const uint32_t limits[] = { 100, PAGE, 3 * PAGE, 3 * PAGE, MAX_LENGTH };
	uint32_t length = 1 + pick_below(planner, limits[pick_below(planner, ARRAY_SIZE(limits))]);

	return pick_one_in(planner, 4) ? roundup(length, PAGE) : length;
}

/* A range that starts in the file or a little beyond its end. */
static bool plan_range(struct planner *planner, struct step *step)
{
	step->object = pick_file(planner, &step->at);
	step->keeps_set_id = pick_one_in(planner, 2);
	step->offset = pick_below(planner, size_of(planner, step->object) + 3 * PAGE);
	if (pick_one_in(planner, 4))
		step->offset -= step->offset % PAGE;
	step->length = pick_length(planner);
	return step->object && step->offset + step->length <= MAX_FILE_SIZE;
}

static bool plan_inner_range(struct planner *planner, struct step *step)
{
	uint32_t size;

	plan_range(planner, step);
	size = size_of(planner, step->object);
	if (!size)
		return false;
	step->offset %= size;
	step->length = MIN(step->length, size - step->offset);
	return true;
}

/* Flags take effect only in a new open(), so a file that has no name gets none. */
static bool plan_named_range(struct planner *planner, struct step *step)
{
	return plan_range(planner, step) && step->at.dir;
}

static int begin_change(struct worker *worker, const struct step *step, int flags)
{
	if (!step->keeps_set_id)
		worker_set_fsetid(worker, false);
	return worker_open(worker, step->object, step->at, O_RDWR | flags);
}

static void end_synced_change(struct worker *worker, const struct step *step, int fd)
{
	worker_note_mtime(worker, fd);
	worker_close(worker, fd, step->at);
	if (!step->keeps_set_id)
		worker_set_fsetid(worker, true);
}

static void end_change(struct worker *worker, const struct step *step, int fd)
{
	if (worker->durable)
		MUST(worker, fsync(fd));
	end_synced_change(worker, step, fd);
}

static void require_length(struct worker *worker, long done, uint32_t length)
{
	if (done != length)
		worker_fail(worker, "transferred %ld bytes of %u", done, length);
}

static unsigned char *new_bytes(struct worker *worker, const struct step *step)
{
	random_fill(worker->buffer, step->length, step->salt);
	return worker->buffer;
}

static void write_range(struct worker *worker, const struct step *step, int fd, int flags)
{
	unsigned char *bytes = new_bytes(worker, step);
	size_t first = step->length / 2 / PAGE * PAGE;
	struct iovec parts[] = { { bytes, first }, { bytes + first, step->length - first } };

	require_length(worker, MUST(worker, pwritev2(fd, parts, 2, step->offset, flags)),
		       step->length);
}

/* Returns where the step's range lies in the model, which is extended to hold it. */
static unsigned char *cover_range(struct model *model, const struct step *step)
{
	uint32_t end = step->offset + step->length;

	if (end > model->object[step->object].size)
		model_resize(model, step->object, end);
	return model->data[step->object] + step->offset;
}

static void apply_write(struct model *model, const struct step *step)
{
	random_fill(cover_range(model, step), step->length, step->salt);
}

static void perform_write(struct worker *worker, const struct step *step)
{
	int fd = begin_change(worker, step, step->variant);

	write_range(worker, step, fd, 0);
	end_change(worker, step, fd);
}

static bool plan_append(struct planner *planner, struct step *step)
{
	if (!plan_named_range(planner, step))
		return false;
	step->offset = size_of(planner, step->object);
	return step->offset + step->length <= MAX_FILE_SIZE;
}

static void perform_append(struct worker *worker, const struct step *step)
{
	int fd = begin_change(worker, step, O_APPEND);

	require_length(worker, MUST(worker, write(fd, new_bytes(worker, step), step->length)),
		       step->length);
	end_change(worker, step, fd);
}

static void perform_sync_write(struct worker *worker, const struct step *step)
{
	int fd = begin_change(worker, step, O_SYNC);

	write_range(worker, step, fd, step->at.dir ? 0 : RWF_SYNC);
	end_synced_change(worker, step, fd);
}

static bool plan_direct_write(struct planner *planner, struct step *step)
{
	if (!plan_named_range(planner, step))
		return false;
	step->variant = O_DIRECT;
	step->offset -= step->offset % PAGE;
	step->length = roundup(step->length, PAGE);
	return step->offset + step->length <= MAX_FILE_SIZE;
}

static void perform_uring_write(struct worker *worker, const struct step *step)
{
	int fd = begin_change(worker, step, 0);
	struct io_uring_cqe *completion;
	int error;

	error = worker->has_ring ? 0 : io_uring_queue_init(1, &worker->ring, 0);
	if (error)
		worker_fail(worker, "io_uring_setup: %s", strerror(-error));
	worker->has_ring = true;
	io_uring_prep_write(io_uring_get_sqe(&worker->ring), fd, new_bytes(worker, step),
			    step->length, step->offset);
	io_uring_submit(&worker->ring);
	do {
		error = io_uring_wait_cqe(&worker->ring, &completion);
	} while (error == -EINTR);
	if (error)
		worker_fail(worker, "io_uring_enter: %s", strerror(-error));
	require_length(worker, completion->res, step->length);
	io_uring_cqe_seen(&worker->ring, completion);
	end_change(worker, step, fd);
}

static void perform_splice(struct worker *worker, const struct step *step)
{
	int fd = begin_change(worker, step, 0);
	off_t offset = step->offset;
	int ends[2];

	MUST(worker, pipe(ends));
	require_length(worker, write(ends[1], new_bytes(worker, step), step->length), step->length);
	require_length(worker, MUST(worker, splice(ends[0], NULL, fd, &offset, step->length, 0)),
		       step->length);
	close(ends[0]);
	close(ends[1]);
	end_change(worker, step, fd);
}

static bool plan_store(struct planner *planner, struct step *step)
{
	step->variant = pick_one_in(planner, 4);	/* unmap afterwards */
	return plan_inner_range(planner, step);
}

static void perform_store(struct worker *worker, const struct step *step)
{
	int fd = worker_open(worker, step->object, step->at, O_RDWR);
	unsigned char *contents = worker_map(worker, step->object, fd);

	random_fill(contents + step->offset, step->length, step->salt);
	/* msync() promises the data only. */
	if (worker->durable)
		MUST(worker, msync(contents, MAX_FILE_SIZE, MS_SYNC));
	else
		worker_note_mtime(worker, fd);
	if (step->variant)
		worker_unmap(worker, step->object);
	worker_close(worker, fd, step->at);
}

static bool plan_copy(struct planner *planner, struct step *step)
{
	uint32_t size;

	step->other = pick_file(planner, &step->to);
	size = size_of(planner, step->other);
	if (!size || !plan_range(planner, step) || step->object == step->other)
		return false;
	step->source_offset = pick_below(planner, size);
	/* Between aligned offsets a file system may share the blocks. */
	if (step->offset % PAGE == 0)
		step->source_offset -= step->source_offset % PAGE;
	step->length = MIN(step->length, size - step->source_offset);
	return true;
}

static void apply_copy(struct model *model, const struct step *step)
{
	memcpy(cover_range(model, step), model->data[step->other] + step->source_offset,
	       step->length);
}

static ssize_t copy_some(int to, int from, off_t *offset, size_t length)
{
	return copy_file_range(from, offset, to, NULL, length, 0);
}

static void copy_with(struct worker *worker, const struct step *step,
		      ssize_t (*transfer)(int to, int from, off_t *offset, size_t length))
{
	int source = worker_open(worker, step->other, step->to, O_RDONLY);
	int fd = begin_change(worker, step, 0);
	off_t offset = step->source_offset, end = offset + step->length;

	MUST(worker, lseek(fd, step->offset, SEEK_SET));
	while (offset < end)
		if (!MUST(worker, transfer(fd, source, &offset, end - offset)))
			worker_fail(worker, "the source ends at %jd", (intmax_t)offset);
	end_change(worker, step, fd);
	worker_close(worker, source, step->to);
}

static void perform_sendfile(struct worker *worker, const struct step *step)
{
	copy_with(worker, step, sendfile);
}

static void perform_copy(struct worker *worker, const struct step *step)
{
	copy_with(worker, step, copy_some);
}

static bool plan_truncate(struct planner *planner, struct step *step)
{
	if (!plan_range(planner, step))
		return false;
	step->length = 0;
	if (step->at.dir && pick_one_in(planner, 4)) {
		step->offset = 0;
		step->variant = O_TRUNC;
	}
	return true;
}

static void perform_truncate(struct worker *worker, const struct step *step)
{
	int fd = begin_change(worker, step, step->variant);

	if (!step->variant)
		MUST(worker, ftruncate(fd, step->offset));
	end_change(worker, step, fd);
}

static void apply_truncate(struct model *model, const struct step *step)
{
	model_resize(model, step->object, step->offset);
}

static bool plan_allocate(struct planner *planner, struct step *step)
{
	step->variant = pick_one_in(planner, 2) ? FALLOC_FL_KEEP_SIZE : 0;
	return plan_range(planner, step);
}

/*
 * File systems differ on whether a range beyond the end of a file clears its set-ID bits
 * and capabilities, so no such range is chosen.
 */
static bool plan_punch(struct planner *planner, struct step *step)
{
	step->variant = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE;
	return plan_range(planner, step) && step->offset < size_of(planner, step->object);
}

static bool plan_zero(struct planner *planner, struct step *step)
{
	bool fits = plan_allocate(planner, step);

	step->variant |= FALLOC_FL_ZERO_RANGE;
	return fits;
}

static void perform_fallocate(struct worker *worker, const struct step *step)
{
	int fd = begin_change(worker, step, 0);

	MUST(worker, fallocate(fd, step->variant, step->offset, step->length));
	end_change(worker, step, fd);
}

static void apply_allocate(struct model *model, const struct step *step)
{
	if (!(step->variant & FALLOC_FL_KEEP_SIZE))
		cover_range(model, step);
}

static void apply_zero(struct model *model, const struct step *step)
{
	apply_allocate(model, step);
	memset(model->data[step->object] + step->offset, 0, step->length);
}

static bool plan_read(struct planner *planner, struct step *step)
{
	step->variant = pick_below(planner, NR_READ_VARIANTS);
	step->object = pick_file(planner, &step->at);
	return step->object;
}

static void check_status(struct worker *worker, int fd, const struct object *file)
{
	struct stat status;

	MUST(worker, fstat(fd, &status));
	if (status.st_size != file->size || status.st_mode != file->mode ||
	    status.st_uid != file->uid || status.st_gid != file->gid)
		worker_fail(worker, "size %jd, mode %o, owner %u:%u; expected %u, %o, %u:%u",
			    (intmax_t)status.st_size, status.st_mode, status.st_uid, status.st_gid,
			    file->size, file->mode, file->uid, file->gid);
	if (file->mtime >= 0 && time_to_ns(status.st_mtim) != file->mtime)
		worker_fail(worker, "mtime %jd; expected %jd",
			    (intmax_t)time_to_ns(status.st_mtim), (intmax_t)file->mtime);
}

static void perform_read(struct worker *worker, const struct step *step)
{
	const struct object *file = &worker->model->object[step->object];
	const unsigned char *expected = worker->model->data[step->object];
	const unsigned char *found = worker->buffer;
	int fd = worker_open(worker, step->object, step->at,
			     O_RDWR | (step->variant == READ_DIRECT ? O_DIRECT : 0));

	check_status(worker, fd, file);
	if (step->variant == READ_MAPPED)
		found = worker_map(worker, step->object, fd);
	else
		require_length(worker, MUST(worker, pread(fd, worker->buffer, MAX_FILE_SIZE, 0)),
			       file->size);
	if (memcmp(found, expected, file->size)) {
		uint32_t at = 0;

		while (at < file->size - 1 && found[at] == expected[at])
			at++;
		worker_fail(worker, "byte %u is %#x; expected %#x", at, found[at], expected[at]);
	}
	worker_close(worker, fd, step->at);
}

#define CHANGE	(OP_STAMPS | OP_DISARMS | OP_MAY_WAIT)
#define WRITE	(CHANGE | OP_TEARS)

const struct op data_ops[] = {
	{ "write", 100, WRITE, plan_range, perform_write, apply_write },
	{ "append", 60, WRITE, plan_append, perform_append, apply_write },
	{ "sync-write", 20, WRITE & ~OP_MAY_WAIT, plan_range, perform_sync_write, apply_write },
	{ "direct-write", 20, WRITE, plan_direct_write, perform_write, apply_write },
	{ "uring-write", 20, WRITE, plan_range, perform_uring_write, apply_write },
	{ "splice", 20, WRITE, plan_range, perform_splice, apply_write },
	{ "sendfile", 20, WRITE, plan_copy, perform_sendfile, apply_copy },
	{ "copy-range", 20, WRITE, plan_copy, perform_copy, apply_copy },
	{ "store", 70, WRITE & ~OP_DISARMS, plan_store, perform_store, apply_write },
	{ "truncate", 50, CHANGE | OP_CUTS, plan_truncate, perform_truncate, apply_truncate },
	{ "allocate", 15, CHANGE, plan_allocate, perform_fallocate, apply_allocate },
	{ "punch", 30, CHANGE | OP_ZEROES, plan_punch, perform_fallocate, apply_zero },
	{ "zero", 15, CHANGE | OP_ZEROES, plan_zero, perform_fallocate, apply_zero },
	{ "read", 50, 0, plan_read, perform_read, NULL },
	{}
};
