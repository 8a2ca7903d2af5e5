// SPDX-License-Identifier: GPL-2.0
/* rioctl inspect. */
#include "tools/lib/json.h"
#include "tools/lib/text.h"
#include "tools/plan/paths.h"
#include "tools/plan/plan.h"
#include "tools/reserve/capacity.h"
#include "tools/reserve/cohort.h"
#include "tools/reserve/module.h"
#include "tools/reserve/open.h"
#include "tools/rioctl/arguments.h"
#include "tools/rioctl/commands.h"

/* The dump and the ring are planned apart, so that each shows its own files. */
struct contents {
	struct source dump_source;
	struct source ring_source;
	struct plan dump;
	struct plan ring;
};

static const char *reserve_state(const struct reserve *reserve, const struct plan *plan)
{
	if (!header_is_mounted(&reserve->leader->header))
		return "clean";
	if (!plan->dump->found)
		return "mounted";
	if (!plan->dump->committed)
		return "incomplete";
	return plan_is_damaged(plan) ? "damaged" : "dump";
}

static const char *mirror_state(const struct reserve *reserve, unsigned int place)
{
	const struct rio_header *header = &reserve->leader->header;
	const struct mirror *mirror = reserve_find_member(reserve, header->members[place]);

	if (!mirror)
		return "absent";
	return reserve_is_current(reserve, mirror) && le32toh(header->cohort) & 1U << place ?
	       "current" : "stale";
}

static const char *mirror_path(const struct reserve *reserve, unsigned int place)
{
	const struct mirror *mirror;

	mirror = reserve_find_member(reserve, reserve->leader->header.members[place]);
	return mirror ? mirror->device.path : NULL;
}

static uint64_t ring_used(const struct ring *ring)
{
	return (ring->chain.end - ring->chain.tail) * RIO_BLOCK_SIZE;
}

/* A ring that is being written can look damaged to a reader whom the writer overtakes. */
static const char *ring_state(const struct reserve *reserve, const struct plan *plan)
{
	const struct ring *ring = &plan->source->ring;

	if (module_has_mounted(reserve->leader->header.uuid))
		return "live";
	if (ring->chain.is_damaged || plan_is_damaged(plan))
		return "damaged";
	return ring->files.count ? "pending" : "empty";
}

static const char *file_state(const struct plan *plan, const struct file *file)
{
	if (file->node->origin == NODE_NAMELESS)
		return plan->log_is_broken ? "damaged" : "unnamed";
	if (file->bad_pages)
		return "damaged";
	return plan_lacks_pages(plan) ? "uncertain" : "good";
}

static const char *operation(const struct step *step)
{
	static const char *const names[] = {
		[RIO_OP_CREATE] = "create",
		[RIO_OP_TMPFILE] = "tmpfile",
		[RIO_OP_LINK] = "link",
		[RIO_OP_REMOVE] = "remove",
		[RIO_OP_RENAME] = "rename",
		[RIO_OP_SETATTR] = "setattr",
		[RIO_OP_SETXATTR] = "setxattr",
		[RIO_OP_REMOVEXATTR] = "removexattr",
		[RIO_OP_FALLOCATE] = "fallocate",
	};

	return names[step->record.op];
}

static char *step_path(const struct step *step)
{
	return step->entries[0] ? entry_path(step->entries[0]) : node_path(step->object);
}

static void print_count(const char *what, uint64_t count)
{
	if (count)
		printf("Damage:    %s: %" PRIu64 "\n", what, count);
}

static void print_damage(const struct plan *plan)
{
	if (!plan->dump->committed)
		puts("Damage:    the dump was cut short");
	if (plan->log_is_broken)
		printf("Damage:    the log is unusable after change %" PRIu64 "\n",
		       plan->base + plan->step_count);
	print_count("registry entries lost in the crash", plan->dump->lost_entries);
	print_count("segments good on no mirror", plan->dump->lost_segments);
	print_count("unusable slots of the file table", plan->bad_slots);
	print_count("bad pages of files", plan->bad_pages);
	print_count("pages of unknown files", plan->stray_pages);
}

static void print_files(const struct plan *plan)
{
	if (plan->file_count)
		printf("\n%-10s %12s %8s %8s  %s\n", "STATE", "SIZE", "PAGES", "BAD", "FILE");
	for (size_t i = 0; i < plan->file_count; i++) {
		const struct file *file = &plan->files[i];
		scoped_string path = node_path(file->node);

		printf("%-10s %12" PRIu64 " %8zu %8zu  %s\n", file_state(plan, file),
		       file->slot.size, file->page_count, file->bad_pages, escaped(path).s);
	}
}

static void print_ring(const struct reserve *reserve, const struct plan *plan)
{
	const struct ring *ring = &plan->source->ring;
	const char *state = ring_state(reserve, plan);

	printf("Ring:      %s, %s of %s used by %" PRIu64 " commit%s, up to %s\n", state,
	       size_text(ring_used(ring)).s, size_text(reserve_capacity(reserve).ring_bytes).s,
	       ring->chain.commits, PLURAL(ring->chain.commits), time_text(ring->time).s);
	if (ring->chain.is_damaged && strcmp(state, "live"))
		puts("Damage:    the ring's next commit is good on no mirror, so later ones are unusable");
	print_count("files that appear twice in the ring", plan->bad_slots);
}

static void print_dump(const struct plan *plan)
{
	printf("Dump:      %s, saved at the %s of %s\n",
	       size_text(plan->dump->page_count * RIO_BLOCK_SIZE).s, dump_cause(plan->dump),
	       time_text(plan->dump->time).s);
	print_damage(plan);
	print_files(plan);
	if (plan->step_count)
		printf("\n%10s %-12s %s\n", "CHANGE", "OPERATION", "PATH");
	for (size_t i = 0; i < plan->step_count; i++) {
		const struct step *step = &plan->steps[i];
		scoped_string path = step_path(step);
		scoped_string to = step->entries[1] ? entry_path(step->entries[1]) : NULL;

		printf("%10" PRIu64 " %-12s %s%s%s\n", step->record.seq, operation(step),
		       escaped(path).s, to ? " -> " : "", escaped(to ?: "").s);
	}
}

static void print_text(const struct reserve *reserve, const struct contents *contents)
{
	const struct rio_header *header = &reserve->leader->header;
	struct capacity capacity = reserve_capacity(reserve);
	const struct plan *plan = &contents->dump;

	printf("UUID:      %s\n", uuid_text(header->uuid).s);
	printf("Format:    version %u, room for %s", le32toh(header->version),
	       size_text(capacity.dump_bytes).s);
	if (capacity.ring_bytes)
		printf(" in a dump and %s in the ring", size_text(capacity.ring_bytes).s);
	putchar('\n');
	printf("State:     %s%s\n", reserve_state(reserve, plan),
	       header_is_mounted(header) && !plan->dump->found ?
	       " (in use, or the machine went down without a dump)" : "");
	for (unsigned int i = 0; i < RIO_MAX_MIRRORS; i++)
		if (header_has_member(header, i))
			printf("Mirror:    %s %s %s\n", uuid_text(header->members[i]).s,
			       mirror_state(reserve, i), mirror_path(reserve, i) ?: "-");
	if (header->mount_time)
		printf("Last use:  %s, mounted on %s\n", escaped(header->lower_path).s,
		       time_text(le64toh(header->mount_time)).s);
	if (header_has_ring(header))
		print_ring(reserve, &contents->ring);
	if (plan->dump->found)
		print_dump(plan);
	else
		print_files(&contents->ring);
}

static void json_files(const struct plan *plan)
{
	json_open("files", '[');
	for (size_t i = 0; i < plan->file_count; i++) {
		const struct file *file = &plan->files[i];
		scoped_string path = node_path(file->node);

		json_open(NULL, '{');
		json_string("path", path);
		json_string("state", file_state(plan, file));
		json_number("size", file->slot.size);
		json_number("pages", file->page_count);
		json_number("bad_pages", file->bad_pages);
		json_close('}');
	}
	json_close(']');
}

static void json_changes(const struct plan *plan)
{
	json_open("changes", '[');
	for (size_t i = 0; i < plan->step_count; i++) {
		const struct step *step = &plan->steps[i];
		scoped_string path = step_path(step);
		scoped_string to = step->entries[1] ? entry_path(step->entries[1]) : NULL;

		json_open(NULL, '{');
		json_number("seq", step->record.seq);
		json_string("operation", operation(step));
		json_string("path", path);
		json_string("new_path", to);
		json_close('}');
	}
	json_close(']');
}

static void json_dump(const struct plan *plan)
{
	const struct dump *dump = plan->dump;

	json_open("dump", '{');
	json_string("cause", dump_cause(dump));
	json_number("time", dump->time);
	json_number("pages", dump->page_count);
	json_bool("committed", dump->committed);
	json_number("lost_entries", dump->lost_entries);
	json_number("lost_segments", dump->lost_segments);
	json_bool("log_broken", plan->log_is_broken);
	json_number("bad_slots", plan->bad_slots);
	json_number("bad_pages", plan->bad_pages);
	json_number("stray_pages", plan->stray_pages);
	json_files(plan);
	json_changes(plan);
	json_close('}');
}

static void json_ring(const struct reserve *reserve, const struct plan *plan)
{
	const struct ring *ring = &plan->source->ring;

	json_open("ring", '{');
	json_string("state", ring_state(reserve, plan));
	json_number("used_bytes", ring_used(ring));
	json_number("commits", ring->chain.commits);
	json_number("time", ring->time);
	json_number("tail", ring->chain.tail);
	json_number("head", ring->chain.end);
	json_number("pages", ring->files.page_count);
	json_files(plan);
	json_close('}');
}

static void print_json(const struct reserve *reserve, const struct contents *contents)
{
	const struct rio_header *header = &reserve->leader->header;
	struct capacity capacity = reserve_capacity(reserve);
	const struct plan *plan = &contents->dump;

	json_open(NULL, '{');
	json_string("uuid", uuid_text(header->uuid).s);
	json_number("version", le32toh(header->version));
	json_string("state", reserve_state(reserve, plan));
	json_number("capacity_bytes", capacity.dump_bytes);
	json_number("ring_bytes", capacity.ring_bytes);
	json_number("generation", le64toh(header->generation));
	json_string("lower", header->lower_path);
	json_number("mount_time", le64toh(header->mount_time));
	json_number("alive_time", le64toh(header->alive_time));
	json_open("mirrors", '[');
	for (unsigned int i = 0; i < RIO_MAX_MIRRORS; i++) {
		if (!header_has_member(header, i))
			continue;
		json_open(NULL, '{');
		json_string("uuid", uuid_text(header->members[i]).s);
		json_string("device", mirror_path(reserve, i));
		json_string("state", mirror_state(reserve, i));
		json_close('}');
	}
	json_close(']');
	if (plan->dump->found)
		json_dump(plan);
	else
		json_string("dump", NULL);
	if (header_has_ring(header))
		json_ring(reserve, &contents->ring);
	else
		json_string("ring", NULL);
	json_close('}');
}

static int load_contents(struct contents *contents, const struct reserve *reserve)
{
	dump_load(&contents->dump_source.dump, reserve);
	source_use_dump(&contents->dump_source);
	if (header_has_ring(&reserve->leader->header)) {
		if (ring_load(&contents->ring_source.ring, reserve, RING_NO_LIMIT))
			return -1;
		source_use_ring(&contents->ring_source, 0);
	}
	return plan_build(&contents->dump, &contents->dump_source, PLAN_ANY_BASE) ?:
	       plan_build(&contents->ring, &contents->ring_source, PLAN_ANY_BASE);
}

static void free_contents(struct contents *contents)
{
	plan_free(&contents->dump);
	plan_free(&contents->ring);
	source_free(&contents->dump_source);
	source_free(&contents->ring_source);
}

int cmd_inspect(int argc, char **argv)
{
	bool json = parse_flag(argc, argv, "json");
	struct contents contents = {};
	struct reserve reserve;
	int result;

	expect_arguments(argc, 1, INT_MAX);
	if (reserve_open(&reserve, argv + optind, argc - optind, DEVICE_READ))
		return EXIT_FAILURE;
	result = load_contents(&contents, &reserve);
	if (!result)
		(json ? print_json : print_text)(&reserve, &contents);
	free_contents(&contents);
	reserve_close(&reserve);
	return exit_status(result);
}
