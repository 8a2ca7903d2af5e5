// SPDX-License-Identifier: GPL-2.0
/* Makes only directories and regular files, so no path can lead out of the destination. */
#include "tools/lib/copy.h"
#include "tools/plan/paths.h"
#include "tools/recover/choice.h"
#include "tools/recover/extract.h"
#include "tools/recover/recovery.h"
#include "tools/replay/data.h"
#include "tools/survey/conflict.h"
#include "tools/survey/survey.h"

static const char *harmless(const char *component)
{
	return strcmp(component, ".") && strcmp(component, "..") ? component : "_";
}

/* Creates the directories of @path and leaves its last component in @name. */
static int open_parent(int top, char *path, const char **name)
{
	int dir = dup(top);

	*name = strtok_r(path, "/", &path) ?: "?";
	for (const char *next; dir >= 0 && (next = strtok_r(NULL, "/", &path)); *name = next) {
		scoped_fd parent = dir;

		mkdirat(parent, harmless(*name), 0700);
		dir = openat(parent, harmless(*name), O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
	}
	return dir;
}

/* At its own path, or else at the top under its id: paths are hints, and can clash. */
static int create_copy(int top, const struct file *file)
{
	const int flags = O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC;
	scoped_string path = node_path(file->node);
	char fallback[NAME_MAX + 1];
	const char *name;
	scoped_fd dir = open_parent(top, path, &name);
	int fd = dir < 0 ? -1 : openat(dir, harmless(name), flags, 0600);

	if (fd >= 0)
		return fd;
	snprintf(fallback, sizeof(fallback), "%.200s.~%" PRIu64 "~", name, file->slot.id);
	return openat(top, fallback, flags, 0600);
}

static int copy_lower_data(const struct lower *lower, const struct file *file, int to)
{
	const struct node *node = file->node;
	scoped_fd from = -1;

	if (node->origin != NODE_OLD || !node_exists(node) || node->type != S_IFREG)
		return 0;
	from = lower_open_handle(lower, &node->handle, O_RDONLY | O_NOATIME);
	return from < 0 ? -1 : copy_sparse(from, to, MIN(file->slot.cut, file->slot.size));
}

/* Why the copy may not be the file as it was at the crash, or NULL. */
static const char *caveat(const struct file *file)
{
	uint64_t inherited = howmany(MIN(file->slot.cut, file->slot.size), RIO_BLOCK_SIZE);

	if (file->is_mended)
		return "has older data from the ring in place of what the dump lacks";
	if (file->bad_pages)
		return "lacks its damaged pages";
	if (file->node->origin != NODE_OLD || !inherited ||
	    (file->page_count >= inherited && file->pages[inherited - 1].index == inherited - 1))
		return NULL;
	if (!node_exists(file->node))
		return "has holes in place of what only the lower file held";
	return in_conflict(&file->node->group) ?
	       "is completed from the lower file, which may have changed since" : NULL;
}

static int extract_file(struct replay *replay, int top, const struct file *file)
{
	scoped_string path = node_path(file->node);
	scoped_fd fd = create_copy(top, file);

	if (fd < 0 || copy_lower_data(replay->survey.lower, file, fd) || write_pages(replay, file, fd))
		return fail_errno("cannot extract %s", escaped(path).s);
	if (ftruncate(fd, file->slot.size) || futimens(fd, file->slot.times))
		return fail_errno("cannot extract %s", escaped(path).s);
	if (caveat(file))
		warnx("the copy of %s %s", escaped(path).s, caveat(file));
	return 0;
}

static int extract_files(struct replay *replay, const char *directory)
{
	const struct plan *plan = &replay->survey.plan;
	const struct source *source = plan->source;
	scoped_fd top = -1;
	size_t failures = 0;

	if (mkdir(directory, 0700) && (errno != EEXIST || rmdir(directory) || mkdir(directory, 0700)))
		return fail_errno("name a new or empty directory to extract into: %s", directory);
	top = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (top < 0)
		return fail_errno("cannot open %s", directory);
	replay->work = source_page_count(plan->source);
	for (size_t i = 0; i < plan->file_count; i++)
		failures += !!extract_file(replay, top, &plan->files[i]);
	progress_end();
	if (syncfs(top))
		return fail_errno("cannot sync %s", directory);
	printf("Extracted %zu of %zu file%s to %s; the %s is kept\n", plan->file_count - failures,
	       plan->file_count, PLURAL(plan->file_count), directory, source_name(source));
	if (!source->uses_dump)
		warnx("the copies are from the ring, and lack the changes made after %s%s",
		      time_text(source->ring.time).s,
		      source->ring.chain.is_damaged ? ", where it is damaged" : "");
	if (plan_is_damaged(plan))
		warnx("the %s is damaged: 'rioctl inspect' says which copies to distrust",
		      source_name(source));
	if (plan_takes_on_trust(plan))
		warnx("ignored %" PRIu64 " checksum%s, so check the copies", plan->mismatches,
		      PLURAL(plan->mismatches));
	plan_suggest_trust(plan);
	return failures ? -1 : 0;
}

int extract(struct reserve *reserve, const struct lower *lower, const char *directory,
	    bool from_ring)
{
	struct replay replay = {};
	struct marker marker = {};
	struct source source;
	int result;

	if (lower && recovery_match(reserve, lower, &marker) < 0)
		return -1;
	result = choose_source_to_extract(&source, reserve, &marker, from_ring);
	if (!result && lower)
		result = survey_lower(&replay.survey, &source, lower, &marker, false);
	else if (!result)
		result = plan_build(&replay.survey.plan, &source, PLAN_ANY_BASE);
	result = result ?: extract_files(&replay, directory);
	survey_free(&replay.survey);
	source_free(&source);
	return result;
}
