// SPDX-License-Identifier: GPL-2.0
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "compare.h"
#include "scan.h"

struct comparison {
	const struct model *expected;
	const struct model *before;
	const struct model *found;
	bool report;
	unsigned int differences;
	char path[PATH_MAX];
	/* Objects must pair off one to one, or hard links were broken or made. */
	int found_as[MAX_OBJECTS];
	int expected_as[MAX_OBJECTS];
};

struct contents {
	const unsigned char *data;
	uint32_t size;
};

/* A file must be as @after, or if @torn, anywhere between @before and that. */
struct change {
	struct contents before;
	struct contents after;
	bool torn;
	bool grows_first;
	uint64_t holes;		/* these may be zeros instead */
};

static void __attribute__((__format__(printf, 4, 5)))
differ(struct comparison *comparison, const char *kind, int id, const char *format, ...)
{
	va_list arguments;

	comparison->differences++;
	if (!comparison->report)
		return;
	printf("%s: %s (#%d): ", kind, comparison->path, id);
	va_start(arguments, format);
	vprintf(format, arguments);
	va_end(arguments);
	putchar('\n');
}

static struct contents contents_of(const struct model *model, int id)
{
	return (struct contents){ model->data[id], model->object[id].size };
}

static bool size_fits(const struct change *change, uint32_t size)
{
	if (change->torn)
		return size >= change->before.size && size <= change->after.size;
	return size == change->after.size;
}

/* A torn write may leave gaps, but a file grows only as far as a byte that was written. */
static bool byte_fits(const struct change *change, struct contents found, uint32_t at)
{
	if (found.data[at] == change->after.data[at])
		return true;
	if (!found.data[at] && change->holes & 1ULL << at / PAGE)
		return true;
	if (!change->torn)
		return false;
	if (at < change->before.size)
		return found.data[at] == change->before.data[at];
	return !found.data[at] && (at != found.size - 1 || change->grows_first);
}

static bool contents_fit(const struct change *change, struct contents found)
{
	if (!size_fits(change, found.size))
		return false;
	if (!memcmp(found.data, change->after.data, found.size))
		return true;
	for (uint32_t at = 0; at < found.size; at++)
		if (!byte_fits(change, found, at))
			return false;
	return true;
}

/* Whether the file is as it was just before one of its unsynced steps, or during one. */
static bool is_earlier_version(const struct comparison *comparison, int id, struct contents found)
{
	const struct model *model = comparison->before;
	uint64_t holes = comparison->expected->object[id].early_hole;
	struct contents newer = contents_of(model, id);

	for (const struct version *each = model->versions[id]; each; each = each->older) {
		struct contents older = { each->data, each->size };
		struct change during = { older, newer, .torn = each->tears, .holes = holes };
		struct change before = { .after = older, .holes = holes | each->hole };

		if (contents_fit(&before, found) || contents_fit(&during, found))
			return true;
		holes = before.holes;
		newer = older;
	}
	return false;
}

static void compare_contents(struct comparison *comparison, int id, struct contents found)
{
	const struct change change = {
		.before = contents_of(comparison->before, id),
		.after = contents_of(comparison->expected, id),
		.torn = comparison->expected->object[id].torn,
		.grows_first = comparison->expected->object[id].grows_first,
		.holes = comparison->expected->object[id].early_hole,
	};
	uint32_t wrong = 0, first = 0, last = 0;

	if (!size_fits(&change, found.size))
		return differ(comparison, "size", id, "%u, expected %u", found.size,
			      change.after.size);
	if (contents_fit(&change, found))
		return;
	for (uint32_t at = 0; comparison->report && at < found.size; at++) {
		if (byte_fits(&change, found, at))
			continue;
		if (!wrong++)
			first = at;
		last = at;
	}
	differ(comparison, "contents", id,
	       "%u wrong bytes from %u to %u of %u; the first is %#x, expected %#x",
	       wrong, first, last, found.size, found.data[first], change.after.data[first]);
}

static void compare_time(struct comparison *comparison, const char *kind, int id,
			 int64_t expected, int64_t found)
{
	if (expected == ANY_CLOCK_TIME && found < FIRST_CLOCK_TIME)
		differ(comparison, kind, id, "%" PRId64 ", expected a time from the clock", found);
	if (expected >= 0 && found != expected)
		differ(comparison, kind, id, "%" PRId64 ", expected %" PRId64, found, expected);
}

static void compare_xattr(struct comparison *comparison, int id, enum xattr_id which,
			  const struct xattr *found)
{
	const struct xattr *expected = &comparison->expected->object[id].xattr[which];
	int length = strcspn(xattr_names[which], " ");

	if (expected->present != found->present)
		differ(comparison, "xattr", id, "%.*s is %s", length, xattr_names[which],
		       found->present ? "extra" : "missing");
	else if (found->present && (found->size != expected->size ||
				    memcmp(found->value, expected->value, found->size)))
		differ(comparison, "xattr", id, "%.*s has another value", length,
		       xattr_names[which]);
}

static void compare_attributes(struct comparison *comparison, int id, const struct object *found)
{
	const struct object *expected = &comparison->expected->object[id];

	if (found->mode != expected->mode)
		differ(comparison, "mode", id, "%o, expected %o", found->mode, expected->mode);
	if (found->uid != expected->uid || found->gid != expected->gid)
		differ(comparison, "owner", id, "%u:%u, expected %u:%u", found->uid, found->gid,
		       expected->uid, expected->gid);
	if (found->rdev != expected->rdev)
		differ(comparison, "device", id, "%#jx, expected %#jx", (uintmax_t)found->rdev,
		       (uintmax_t)expected->rdev);
	/* Reading a symlink updates its atime, so the scan itself has changed that. */
	if (!S_ISLNK(found->mode))
		compare_time(comparison, "atime", id, expected->atime, found->atime);
	for (int which = 0; which < NR_XATTRS; which++)
		compare_xattr(comparison, id, which, &found->xattr[which]);
}

static void compare_objects(struct comparison *comparison, int id, int found_id)
{
	const struct object *expected = &comparison->expected->object[id];
	const struct object *found = &comparison->found->object[found_id];
	struct contents contents = contents_of(comparison->found, found_id);
	size_t length = strlen(comparison->path);

	if (!found_id)
		return differ(comparison, "missing", id, "mode %o", expected->mode);
	if (!id)
		return differ(comparison, "extra", id, "mode %o", found->mode);
	if ((found->mode ^ expected->mode) & S_IFMT)
		return differ(comparison, "type", id, "%o, expected %o", found->mode,
			      expected->mode);
	if (comparison->found_as[id] == found_id)
		return;
	if (comparison->found_as[id] || comparison->expected_as[found_id])
		return differ(comparison, "links", id, "shares its inode with the wrong names");
	comparison->found_as[id] = found_id;
	comparison->expected_as[found_id] = id;

	compare_attributes(comparison, id, found);
	if (!is_earlier_version(comparison, id, contents)) {
		compare_time(comparison, "mtime", id, expected->mtime, found->mtime);
		compare_contents(comparison, id, contents);
	}
	for (int name = 0; name < NR_NAMES; name++) {
		if (!expected->child[name] && !found->child[name])
			continue;
		path_append(comparison->path, entry_names[name]);
		compare_objects(comparison, expected->child[name], found->child[name]);
		comparison->path[length] = '\0';
	}
}

unsigned int compare_trees(const struct model *expected, const struct model *before,
			   const struct model *found, bool report)
{
	struct comparison comparison = {
		.expected = expected,
		.before = before,
		.found = found,
		.report = report,
		.path = ".",
	};

	compare_objects(&comparison, ROOT, ROOT);
	return comparison.differences;
}
