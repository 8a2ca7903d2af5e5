// SPDX-License-Identifier: GPL-2.0
#include "tools/plan/fold.h"
#include "tools/plan/from_ring.h"
#include "tools/plan/plan.h"

static struct rio_ref birth_key(const struct rio_ref *ref)
{
	return (struct rio_ref){ .birth = ref->birth };
}

static struct rio_ref handle_key(const struct rio_ref *ref)
{
	struct rio_ref key = { .handle_type = ref->handle_type, .handle_size = ref->handle_size };

	memcpy(key.handle, ref->handle, MIN(ref->handle_size, RIO_HANDLE_SIZE));
	return key;
}

static void declare_birth(struct plan *plan, const struct step *step, const struct rio_ref *ref,
			  mode_t type)
{
	struct node *node = graph_add_node(&plan->graph,
					   ref->birth ? birth_key(ref) : handle_key(ref), NODE_BORN);

	node->type = type;
	node->birth = step;
}

/* Every birth must have been declared. */
static struct node *resolve(struct plan *plan, const struct rio_ref *ref)
{
	uint64_t birth;
	struct node *node;

	if (!ref)
		return NULL;
	birth = le64toh(ref->birth);
	node = birth ? graph_find_node(&plan->graph, birth_key(ref)) : NULL;
	if (!node && birth > plan->base)
		node = graph_add_node(&plan->graph, birth_key(ref), NODE_NAMELESS);
	else if (!node)
		node = graph_add_node(&plan->graph, handle_key(ref), NODE_OLD);
	node->is_new |= birth > plan->dump->durable_seq;
	return node;
}

static struct dir_entry *resolve_name(struct plan *plan, const struct record_name *name)
{
	return name->dir ? graph_add_entry(&plan->graph, resolve(plan, name->dir), name->name) : NULL;
}

static void link_steps(struct plan *plan)
{
	struct step *end = plan->step_count ? plan->steps + plan->step_count : plan->steps;

	for (const struct step *step = plan->steps; step != end; step++) {
		const struct record *record = &step->record;

		if (record->op == RIO_OP_CREATE)
			declare_birth(plan, step, record->object, record->mode & S_IFMT);
		if (record->whiteout)
			declare_birth(plan, step, &record->whiteout->ref, S_IFCHR);
	}
	for (struct step *step = plan->steps; step != end; step++) {
		const struct record *record = &step->record;

		step->object = resolve(plan, record->object);
		step->other = resolve(plan, record->other);
		if (record->whiteout)
			step->whiteout = resolve(plan, &record->whiteout->ref);
		step->entries[0] = resolve_name(plan, &record->names[0]);
		step->entries[1] = resolve_name(plan, &record->names[1]);
		fold_step(step);
	}
	fold_finish(&plan->graph);
}

/*
 * Damage counts only if it may hide a record that is needed: a good record
 * that follows it in sequence clears it.
 */
static void add_record(struct plan *plan, const struct record *record, bool any_base)
{
	uint64_t next = plan->base + plan->step_count + 1;

	if (any_base && !plan->step_count && !plan->log_is_broken && record->seq > next) {
		plan->base = record->seq - 1;
		next = record->seq;
	}
	if (record->seq == next)
		APPEND(plan->steps, plan->step_count)->record = *record;
	plan->log_is_broken = record->seq != next && (plan->step_count || record->seq > next);
	/* An unverified number may be wrong, so only its neighbour can show that it is old. */
	if (!record->sealed && record->seq < next && record->seq != plan->last_seq + 1)
		plan->log_is_broken = true;
	plan->last_seq = record->seq;
}

static bool believe(struct plan *plan, bool sealed)
{
	plan->mismatches += !sealed;
	return sealed || plan->dump->trust_ram;
}

static int load_log(struct plan *plan, bool any_base)
{
	size_t count;
	const struct saved_page *pages = dump_find(plan->dump, RIO_OWNER_LOG, &count);

	plan->log = must(calloc(count ?: 1, RIO_BLOCK_SIZE));
	for (size_t i = 0; i < count; i++) {
		char *page = plan->log + i * RIO_BLOCK_SIZE;
		struct bytes rest = { page, RIO_BLOCK_SIZE };
		struct record record;
		ssize_t size;

		if (pages[i].state != PAGE_GOOD) {
			plan->log_is_broken = true;
			continue;
		}
		if (area_read(&plan->dump->area, &pages[i], 1, page))
			return -1;
		for (; (size = decode_record(rest, &record)) > 0; rest.size -= size) {
			if (!believe(plan, record.sealed))
				break;
			add_record(plan, &record, any_base);
			rest.data += size;
		}
		plan->log_is_broken |= size != 0;
	}
	return 0;
}

static void add_file(struct plan *plan, const struct rio_object_slot *raw)
{
	struct file *file;
	struct slot slot;

	if (!decode_slot(raw, &slot) || !believe(plan, slot.sealed)) {
		plan->bad_slots++;
		return;
	}
	file = APPEND(plan->files, plan->file_count);
	file->slot = slot;
	file->node = resolve(plan, &slot.ref);
	if (!file->node->label && raw->label[0])
		file->node->label = must(strndup(raw->label, sizeof(raw->label)));
}

static int load_slots(struct plan *plan)
{
	struct rio_object_slot slots[RIO_BLOCK_SIZE / sizeof(struct rio_object_slot)];
	size_t count;
	const struct saved_page *pages = dump_find(plan->dump, RIO_OWNER_OBJECTS, &count);

	for (size_t i = 0; i < count; i++) {
		if (pages[i].state != PAGE_GOOD) {
			plan->bad_slots += ARRAY_SIZE(slots);
			continue;
		}
		if (area_read(&plan->dump->area, &pages[i], 1, slots))
			return -1;
		for (size_t j = 0; j < ARRAY_SIZE(slots); j++)
			if (slots[j].id)
				add_file(plan, &slots[j]);
	}
	return 0;
}

static int compare_files(const void *left, const void *right)
{
	const struct file *a = left, *b = right;

	return COMPARE(a->slot.id, b->slot.id);
}

static void attach_pages(struct plan *plan)
{
	size_t owned, count;

	dump_find(plan->dump, RIO_OWNER_LOG, &owned);
	dump_find(plan->dump, RIO_OWNER_OBJECTS, &count);
	owned += count;
	if (plan->file_count)
		qsort(plan->files, plan->file_count, sizeof(*plan->files), compare_files);
	for (size_t i = 0; i < plan->file_count; i++) {
		struct file *file = &plan->files[i];
		uint64_t end = howmany(file->slot.size, RIO_BLOCK_SIZE);

		if (i && file[-1].slot.id == file->slot.id) {
			plan->bad_slots++;
			continue;
		}
		file->node->file = file;
		file->pages = dump_find(plan->dump, file->slot.id, &count);
		owned += count;
		for (size_t j = 0; j < count && file->pages[j].index < end; j++) {
			file->page_count++;
			file->bad_pages += file->pages[j].state != PAGE_GOOD;
		}
		if (file->node->origin != NODE_NAMELESS)
			plan->bad_pages += file->bad_pages;
		/* Even with --trust-ram, an unverified slot must not cause pages to be dropped. */
		if (!file->slot.sealed && count &&
		    (file->page_count < count || file->node->origin == NODE_NAMELESS))
			plan->bad_slots++;
	}
	plan->stray_pages = plan->dump->page_count - owned;
}

/* The ring names a file only once its creation is on the lower disk, so its handle is good. */
static struct node *resolve_logged(struct plan *plan, const struct rio_ref *ref)
{
	struct node *node = ref->birth ? graph_find_node(&plan->graph, birth_key(ref)) : NULL;

	if (node && node->origin == NODE_BORN)
		return node;
	return graph_add_node(&plan->graph, handle_key(ref), NODE_OLD);
}

static void add_logged_file(struct plan *plan, struct node *node, const struct ring_file *logged)
{
	struct file *file = &plan->files[plan->file_count++];

	*file = (struct file){ .node = node, .is_mended = plan->source->uses_dump };
	node->file = file;
	take_from_ring(file, &plan->source->ring, logged);
}

/* Nodes point to the files, so these must not move once they are attached. */
static void make_room_for_ring(struct plan *plan)
{
	size_t room = plan->file_count + plan->source->ring.files.count;

	plan->files = must(reallocarray(plan->files, room ?: 1, sizeof(*plan->files)));
}

/* Beside a dump, the ring counts only where that is damaged: it is older. */
static void add_ring(struct plan *plan)
{
	const struct source *source = plan->source;
	bool may_lack_files = !source->uses_dump || plan->bad_slots || plan_lacks_pages(plan);

	for_each_in(logged, source->ring.files.list, source->ring.files.count) {
		struct node *node = resolve_logged(plan, &logged->slot.ref);
		struct file *file = node->file ? &plan->files[node->file - plan->files] : NULL;

		if (!file && may_lack_files)
			add_logged_file(plan, node, logged);
		else if (file && (!source->uses_dump || file->is_mended))
			plan->bad_slots++;	/* A file has only one id in the ring. */
		else if (file && !file->merged_pages)
			mend_from_ring(file, &source->ring, logged, plan_lacks_pages(plan));
	}
}

static void mark_root(struct plan *plan)
{
	const struct area *area = plan->source->uses_ring ? &plan->source->ring.area :
							    &plan->dump->area;
	struct node *root = NULL;

	if (area->count)
		root = graph_find_node(&plan->graph, handle_key(&area->mirrors[0]->header.lower_root));
	if (root)
		root->is_root = true;
}

int plan_build(struct plan *plan, const struct source *source, uint64_t base)
{
	static const struct dump empty_dump = { .committed = true };
	const struct dump *dump = source->uses_dump ? &source->dump : &empty_dump;

	*plan = (struct plan){
		.source = source,
		.dump = dump,
		.base = base == PLAN_ANY_BASE ? dump->durable_seq : base,
		.mismatches = dump->mismatches,
	};
	if (load_log(plan, base == PLAN_ANY_BASE))
		return -1;
	link_steps(plan);
	if (load_slots(plan))
		return -1;
	make_room_for_ring(plan);
	attach_pages(plan);
	if (source->uses_ring)
		add_ring(plan);
	mark_root(plan);
	return 0;
}

bool plan_lacks_pages(const struct plan *plan)
{
	const struct dump *dump = plan->dump;

	/* If no slot is missing, a page that belongs to no file must have a damaged owner. */
	return !dump->committed || dump->lost_entries > dump->named_losses || dump->lost_segments ||
	       (plan->stray_pages && !plan->bad_slots);
}

bool plan_is_damaged(const struct plan *plan)
{
	return plan_lacks_pages(plan) || plan->dump->lost_entries || plan->log_is_broken ||
	       plan->bad_slots || plan->bad_pages;
}

bool plan_takes_on_trust(const struct plan *plan)
{
	return plan->mismatches && plan->dump->trust_ram;
}

void plan_suggest_trust(const struct plan *plan)
{
	if (plan->mismatches && !plan->dump->trust_ram)
		warnx("the crashed kernel may have spoilt only its checksums: --trust-ram ignores them; try it with --extract first");
}

void plan_free(struct plan *plan)
{
	graph_free(&plan->graph);
	for (size_t i = 0; i < plan->file_count; i++) {
		free(plan->files[i].merged_pages);
		free(plan->files[i].ranges);
	}
	free(plan->files);
	free(plan->steps);
	free(plan->log);
}
