// SPDX-License-Identifier: GPL-2.0
/* Each version of the list is appended to the file, and the last one that verifies counts. */
#include "tools/lib/copy.h"
#include "tools/lower/attributes.h"
#include "tools/lower/births.h"
#include "tools/lower/marker.h"
#include "tools/reserve/checksum.h"

#define NANOSECONDS	1000000000LL

struct version_header {
	__le64 count;
	__le64 checksum;	/* of the references that follow, seeded with the epoch */
};

static struct text file_name(const struct marker *marker)
{
	struct text name;

	snprintf(name.s, sizeof(name.s), ".rio-replay-%016" PRIx64, le64toh(marker->core.epoch));
	return name;
}

static __le64 checksum(const struct marker *marker, const struct rio_ref *births, size_t count)
{
	return htole64(XXH64(births, count * sizeof(*births), le64toh(marker->core.epoch)));
}

/* Whoever may write to the lower directory could have put a file there, but not root's. */
static int open_own_file(const struct lower *lower, const struct marker *marker, int flags,
			 struct stat *st)
{
	scoped_fd object = openat(lower->root, file_name(marker).s, O_PATH | O_NOFOLLOW | O_CLOEXEC);

	if (object < 0 || fstat(object, st))
		return -1;
	if (st->st_mode == S_IFREG && st->st_uid == geteuid())
		return open(fd_path(object).s, flags | O_CLOEXEC);
	errno = EEXIST;
	return -1;
}

/* Returns 1 if there was another whole version, 0 if not, or -1 with errno set. */
static int read_version(struct birth_list *list, const struct marker *marker, int fd,
			off_t file_size)
{
	off_t start = list->end + sizeof(struct version_header);
	struct version_header header;
	struct rio_ref *births;
	size_t count;

	if (start > file_size)
		return 0;
	if (read_fully(fd, &header, sizeof(header), list->end))
		return -1;
	count = le64toh(header.count);
	if (count > (file_size - start) / sizeof(*births))
		return 0;
	births = must(calloc(count ?: 1, sizeof(*births)));
	if (read_fully(fd, births, count * sizeof(*births), start)) {
		free(births);
		return -1;
	}
	if (header.checksum != checksum(marker, births, count)) {
		free(births);
		return 0;
	}
	free(list->births);
	*list = (struct birth_list){ true, births, count, start + count * sizeof(*births) };
	return 1;
}

int birth_list_read(struct birth_list *list, const struct lower *lower,
		    const struct marker *marker)
{
	struct stat st;
	scoped_fd fd = open_own_file(lower, marker, O_RDONLY, &st);
	int result = fd < 0 ? -1 : 1;

	*list = (struct birth_list){};
	if (fd < 0 && errno == ENOENT)
		return 0;
	if (fd < 0 && errno == EEXIST)
		return fail("%s/%s was not made by Rio, which needs that name; move it away",
			    lower->name, file_name(marker).s);
	while (result > 0)
		result = read_version(list, marker, fd, st.st_size);
	return result ? fail_errno("cannot read %s/%s", lower->name, file_name(marker).s) : 0;
}

void birth_list_free(struct birth_list *list)
{
	free(list->births);
}

/* Until Rio 0.1's replay has been taken over, the marker's witness is still that replay's. */
static int keep_time_in_marker(const struct lower *lower, struct marker *marker,
			       struct timespec mtime)
{
	if (!marker_has_flag(marker, RIO_REPLAY_CONVERGES) ||
	    llabs(mtime.tv_sec) >= INT64_MAX / NANOSECONDS)
		return 0;
	marker->core.replay_witness = htole64(mtime.tv_sec * NANOSECONDS + mtime.tv_nsec);
	return marker_write(lower, marker, false);
}

static int put_time_back(const struct lower *lower, struct marker *marker, struct timespec mtime)
{
	const struct timespec times[2] = { { .tv_nsec = UTIME_OMIT }, mtime };

	if (set_times(lower->root, times) && !is_out_of_space(errno))
		return fail_errno("cannot set the time of %s", lower->name);
	return keep_time_in_marker(lower, marker, (struct timespec){});
}

int birth_list_mend_time(const struct lower *lower, struct marker *marker)
{
	int64_t kept = le64toh(marker->core.replay_witness);
	struct timespec mtime = { kept / NANOSECONDS, kept % NANOSECONDS };

	if (!kept || !marker_has_flag(marker, RIO_REPLAY_CONVERGES))
		return 0;
	if (mtime.tv_nsec < 0)
		mtime = (struct timespec){ mtime.tv_sec - 1, mtime.tv_nsec + NANOSECONDS };
	return put_time_back(lower, marker, mtime);
}

/* Makes or removes the file, and leaves the directory's mtime as it was. */
static int set_existence(const struct lower *lower, struct marker *marker, bool exists)
{
	struct text name = file_name(marker);
	struct stat root, file;
	int result, error;

	if (exists == !fstatat(lower->root, name.s, &file, AT_SYMLINK_NOFOLLOW))
		return 0;
	if (fstat(lower->root, &root) || keep_time_in_marker(lower, marker, root.st_mtim))
		return -1;
	result = exists ? mknodat(lower->root, name.s, S_IFREG, 0) : unlinkat(lower->root, name.s, 0);
	error = errno;
	if (put_time_back(lower, marker, root.st_mtim))
		return -1;
	errno = error;
	return result;
}

static int append_version(const struct lower *lower, struct marker *marker, off_t offset,
			  const struct rio_ref *births, size_t count)
{
	struct version_header header = { htole64(count), checksum(marker, births, count) };
	scoped_fd fd = -1;
	struct stat st;

	if (set_existence(lower, marker, true))
		return -1;
	fd = open_own_file(lower, marker, O_WRONLY, &st);
	if (fd < 0 || write_fully(fd, &header, sizeof(header), offset))
		return -1;
	return write_fully(fd, births, count * sizeof(*births), offset + sizeof(header));
}

int birth_list_write(struct birth_list *list, const struct lower *lower, struct marker *marker,
		     struct rio_ref *births, size_t count, bool vital)
{
	off_t end = list->end + sizeof(struct version_header) + count * sizeof(*births);

	if (append_version(lower, marker, list->end, births, count)) {
		free(births);
		if (!vital && is_out_of_space(errno))
			return 0;
		return fail_errno("cannot record replay's progress on %s", lower->name);
	}
	free(list->births);
	*list = (struct birth_list){ true, births, count, end };
	return marker_commit(lower, marker);
}

int birth_list_remove(const struct lower *lower, struct marker *marker)
{
	if (birth_list_mend_time(lower, marker))
		return -1;
	if (set_existence(lower, marker, false))
		return fail_errno("cannot remove %s/%s", lower->name, file_name(marker).s);
	/* Only the marker leads to the file, so the file must go first. */
	return syncfs(lower->root) ? fail_errno("cannot sync %s", lower->name) : 0;
}
