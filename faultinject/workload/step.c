// SPDX-License-Identifier: GPL-2.0
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "step.h"

const struct op *op_by_number(unsigned int number)
{
	static const struct op *const lists[] = { data_ops, name_ops, attribute_ops, cache_ops };

	for (size_t i = 0; i < ARRAY_SIZE(lists); i++)
		for (const struct op *op = lists[i]; op->name; op++)
			if (!number--)
				return op;
	return NULL;
}

const struct op *op_by_name(const char *name, unsigned int *number)
{
	for (*number = 0; ; ++*number) {
		const struct op *op = op_by_number(*number);

		if (!op || !strcmp(op->name, name))
			return op;
	}
}

static bool uses_object(const struct step *step, int id)
{
	return id && (id == step->object || id == step->other || id == step->at.dir ||
		      id == step->to.dir || id == step->moved[0] || id == step->moved[1]);
}

static bool uses_place(const struct step *step, struct place place)
{
	return place.dir && ((place.dir == step->at.dir && place.name == step->at.name) ||
			     (place.dir == step->to.dir && place.name == step->to.name));
}

static bool moves_directory(const struct step *step)
{
	return step->moved[0] || step->moved[1];
}

static bool excludes(const struct step *a, const struct step *b)
{
	return uses_object(b, a->object) || uses_object(b, a->other) ||
	       uses_place(b, a->at) || uses_place(b, a->to);
}

bool steps_conflict(const struct step *a, const struct step *b)
{
	return excludes(a, b) || excludes(b, a) || (moves_directory(a) && moves_directory(b));
}

/* The pages that the step punches or zeroes whole. */
uint64_t step_hole(const struct step *step)
{
	uint32_t first = (step->offset + PAGE - 1) / PAGE, end = (step->offset + step->length) / PAGE;

	if (!(step->op->flags & OP_ZEROES) || first >= end)
		return 0;
	return (1ULL << end) - (1ULL << first);
}

void step_disarm(struct model *model, const struct step *step)
{
	struct object *object = &model->object[step->object];

	if (!(step->op->flags & OP_DISARMS) || S_ISDIR(object->mode))
		return;
	object_drop_capabilities(object);
	if (!step->keeps_set_id)
		object_drop_set_id(object);
}

/* @mtime is the object's mtime after the step. It counts only for an OP_STAMPS operation. */
void step_apply(struct model *model, const struct step *step, int64_t mtime)
{
	step_disarm(model, step);
	if (step->op->apply)
		step->op->apply(model, step);
	if (step->op->flags & OP_STAMPS)
		model->object[step->object].mtime = mtime;
}

/* The text lasts until the next call. */
const char *step_describe(const struct step *step)
{
	static char text[256];
	FILE *out = fmemopen(text, sizeof(text), "w");

	if (!out)
		return step->op->name;
	fprintf(out, "step %" PRIu64 ": %s", step->number, step->op->name);
	if (step->object)
		fprintf(out, " #%d", step->object);
	if (step->at.dir)
		fprintf(out, " at #%d/%d", step->at.dir, step->at.name);
	if (step->other)
		fprintf(out, " with #%d", step->other);
	if (step->to.dir)
		fprintf(out, " to #%d/%d", step->to.dir, step->to.name);
	if (step->offset || step->length)
		fprintf(out, " bytes %u+%u", step->offset, step->length);
	if (step->mode)
		fprintf(out, " mode %o", step->mode);
	if (step->variant)
		fprintf(out, " variant %#x", step->variant);
	fclose(out);
	return text;
}
