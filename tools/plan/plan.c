// SPDX-License-Identifier: GPL-2.0
#include <search.h>
#include <sys/stat.h>

#include "tools/plan/plan.h"

static int compare_nodes(const void *left, const void *right)
{
	const struct node *a = left, *b = right;

	return memcmp(&a->key, &b->key, sizeof(a->key));
}

static int compare_entries(const void *left, const void *right)
{
	const struct dir_entry *a = left, *b = right;

	return compare_nodes(a->dir, b->dir) ?: strcmp(a->name, b->name);
}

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

static struct node *find_node(const struct plan *plan, struct rio_ref key)
{
	struct node **found = tfind(&(struct node){ .key = key }, &plan->node_index, compare_nodes);

	return found ? *found : NULL;
}

struct node *plan_find_old(const struct plan *plan, const struct rio_ref *handle)
{
	struct node *node = find_node(plan, handle_key(handle));

	return node && node->origin == NODE_OLD ? node : NULL;
}

static struct node *intern_node(struct plan *plan, struct rio_ref key, enum node_origin origin)
{
	struct node *node = find_node(plan, key);

	if (node)
		return node;
	node = must(calloc(1, sizeof(*node)));
	node->key = key;
	node->origin = origin;
	must(tsearch(node, &plan->node_index, compare_nodes));
	*APPEND(plan->nodes, plan->node_count) = node;
	return node;
}

static void declare_birth(struct plan *plan, const struct rio_ref *ref, mode_t type)
{
	intern_node(plan, ref->birth ? birth_key(ref) : handle_key(ref), NODE_BORN)->type = type;
}

/* Every birth must have been declared. */
static struct node *resolve(struct plan *plan, const struct rio_ref *ref)
{
	struct node *node;

	if (!ref)
		return NULL;
	node = ref->birth ? find_node(plan, birth_key(ref)) : NULL;
	if (node)
		return node;
	if (le64toh(ref->birth) > plan->base)
		return intern_node(plan, birth_key(ref), NODE_NAMELESS);
	return intern_node(plan, handle_key(ref), NODE_OLD);
}

static struct node *resolve_operand(struct plan *plan, const struct rio_ref *ref)
{
	struct node *node = resolve(plan, ref);

	if (node) {
		node->is_operand = true;
		node->is_new |= le64toh(ref->birth) > plan->dump->durable_seq;
	}
	return node;
}

static struct dir_entry *intern_entry(struct plan *plan, const struct record_name *name)
{
	struct dir_entry *entry, **found;

	if (!name->dir)
		return NULL;
	entry = must(calloc(1, sizeof(*entry) + name->name.size + 1));
	entry->dir = resolve(plan, name->dir);
	entry->name = memcpy(entry + 1, name->name.data, name->name.size);
	found = must(tsearch(entry, &plan->entry_index, compare_entries));
	if (*found == entry)
		*APPEND(plan->entries, plan->entry_count) = entry;
	else
		free(entry);
	return *found;
}

static void link_steps(struct plan *plan)
{
	for (size_t i = 0; i < plan->step_count; i++) {
		const struct record *record = &plan->steps[i].record;

		if (record->op == RIO_OP_CREATE)
			declare_birth(plan, record->object, record->mode & S_IFMT);
		if (record->whiteout)
			declare_birth(plan, &record->whiteout->ref, S_IFCHR);
	}
	for (size_t i = 0; i < plan->step_count; i++) {
		struct step *step = &plan->steps[i];
		const struct record *record = &step->record;

		step->object = resolve_operand(plan, record->object);
		step->other = resolve_operand(plan, record->other);
		if (record->whiteout)
			step->whiteout = resolve_operand(plan, &record->whiteout->ref);
		step->entries[0] = intern_entry(plan, &record->names[0]);
		step->entries[1] = intern_entry(plan, &record->names[1]);
		if (record->op == RIO_OP_REMOVE)
			step->object->is_removed = true;
		if (!step->other || record->flags & RENAME_EXCHANGE)
			continue;
		step->other->is_removed = true;
		if (step->other->origin == NODE_OLD && !step->entries[1]->ousting)
			step->entries[1]->ousting = step;
	}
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
	/* Only its place among the others can show that it was committed already. */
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
	const struct dump_page *pages = dump_find(plan->dump, RIO_OWNER_LOG, &count);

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
		if (dump_read(plan->dump, &pages[i], 1, page))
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
	file->node = resolve_operand(plan, &slot.ref);
	if (!file->node->label && raw->label[0])
		file->node->label = must(strndup(raw->label, sizeof(raw->label)));
}

static int load_slots(struct plan *plan)
{
	struct rio_object_slot slots[RIO_BLOCK_SIZE / sizeof(struct rio_object_slot)];
	size_t count;
	const struct dump_page *pages = dump_find(plan->dump, RIO_OWNER_OBJECTS, &count);

	for (size_t i = 0; i < count; i++) {
		if (pages[i].state != PAGE_GOOD) {
			plan->bad_slots += ARRAY_SIZE(slots);
			continue;
		}
		if (dump_read(plan->dump, &pages[i], 1, slots))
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
		/* Trust must not extend to throwing pages away. */
		if (!file->slot.sealed && count &&
		    (file->page_count < count || file->node->origin == NODE_NAMELESS))
			plan->bad_slots++;
	}
	plan->stray_pages = plan->dump->page_count - owned;
}

int plan_build(struct plan *plan, const struct dump *dump, uint64_t base)
{
	struct node *root;

	*plan = (struct plan){
		.dump = dump,
		.base = base == PLAN_ANY_BASE ? dump->durable_seq : base,
		.mismatches = dump->mismatches,
	};
	if (load_log(plan, base == PLAN_ANY_BASE))
		return -1;
	link_steps(plan);
	if (load_slots(plan))
		return -1;
	attach_pages(plan);
	root = dump->source_count ? plan_find_old(plan, &dump->sources[0]->header.lower_root) : NULL;
	if (root)
		root->is_root = true;
	plan_simulate(plan, plan->step_count);
	return 0;
}

bool plan_lacks_pages(const struct plan *plan)
{
	const struct dump *dump = plan->dump;

	/* With every slot at hand, a page of no file has a damaged owner. */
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

static void free_node(void *node)
{
	free(((struct node *)node)->label);
	free(node);
}

void plan_free(struct plan *plan)
{
	tdestroy(plan->entry_index, free);
	tdestroy(plan->node_index, free_node);
	free(plan->entries);
	free(plan->nodes);
	free(plan->files);
	free(plan->steps);
	free(plan->log);
}
