// SPDX-License-Identifier: GPL-2.0
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "model.h"
#include "status.h"

#define FIFTY_BYTES	"a name that is as long as a name can be, and that "

const char *const entry_names[NR_NAMES] = {
	"a", "b", "c", "d", "e", "f", "g", "A", "...", "-rf", " two words ", "line\nbreak",
	"\xff\xfe\x01", "back\\slash,*", "gr\xc3\xbc\xc3\x9f",
	FIFTY_BYTES FIFTY_BYTES FIFTY_BYTES FIFTY_BYTES FIFTY_BYTES "is it",
};

const char *const xattr_names[NR_XATTRS] = {
	[XATTR_USER_A] = "user.a",
	[XATTR_USER_B] = "user.b with\nodd \xff bytes",
	[XATTR_TRUSTED] = "trusted.workload",
	[XATTR_CAPABILITY] = "security.capability",
	[XATTR_ACCESS_ACL] = "system.posix_acl_access",
	[XATTR_DEFAULT_ACL] = "system.posix_acl_default",
};

/* The model is empty, and shared with child processes. */
struct model *model_new(void)
{
	struct model *model = mmap(NULL, sizeof(*model), PROT_READ | PROT_WRITE,
				   MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	if (model == MAP_FAILED)
		err(STATUS_TROUBLE, "no memory for a model");
	return model;
}

void model_copy(struct model *to, const struct model *from)
{
	memcpy(to->object, from->object, sizeof(to->object));
	for (int id = ROOT; id < MAX_OBJECTS; id++)
		memcpy(to->data[id], from->data[id], from->object[id].size);
}

void model_save(const struct model *model, const char *path)
{
	FILE *file = fopen(path, "w");

	if (!file)
		err(STATUS_TROUBLE, "%s", path);
	fwrite(model->object, sizeof(model->object), 1, file);
	for (int id = ROOT; id < MAX_OBJECTS; id++)
		fwrite(model->data[id], 1, model->object[id].size, file);
	if (fflush(file) || ferror(file) || fsync(fileno(file)) || fclose(file))
		err(STATUS_TROUBLE, "%s", path);
}

static bool is_index(int id)
{
	return id >= 0 && id < MAX_OBJECTS;
}

static bool is_sane(const struct object *object)
{
	for (int name = 0; name < NR_NAMES; name++)
		if (!is_index(object->child[name]))
			return false;
	for (int i = 0; i < NR_XATTRS; i++)
		if (object->xattr[i].size > MAX_XATTR_SIZE)
			return false;
	return is_index(object->parent) && object->size <= MAX_FILE_SIZE;
}

void model_load(struct model *model, const char *path)
{
	FILE *file = fopen(path, "r");
	bool good;

	if (!file)
		err(STATUS_TROUBLE, "%s", path);
	good = fread(model->object, sizeof(model->object), 1, file) == 1 &&
	       S_ISDIR(model->object[ROOT].mode);
	for (int id = ROOT; good && id < MAX_OBJECTS; id++) {
		const struct object *object = &model->object[id];

		good = is_sane(object) &&
		       fread(model->data[id], 1, object->size, file) == object->size;
	}
	if (!good)
		errx(STATUS_TROUBLE, "%s is not a starting state that \"run\" saved", path);
	fclose(file);
}

/* Makes @place name @id, or nothing. What it named before is not freed. */
void model_set_entry(struct model *model, struct place place, int id)
{
	struct object *dir = &model->object[place.dir];
	int old = dir->child[place.name];

	if (old)
		model->object[old].links--;
	if (id) {
		model->object[id].links++;
		model->object[id].linkable = false;
		model->object[id].parent = place.dir;
	}
	dir->child[place.name] = id;
	dir->mtime = ANY_CLOCK_TIME;
}

void model_free_if_unused(struct model *model, int id)
{
	struct object *object = &model->object[id];

	if (!object->links && (!object->held || S_ISDIR(object->mode))) {
		memset(object, 0, sizeof(*object));
		model_forget_versions(model, id);
	}
}

void model_resize(struct model *model, int id, uint32_t size)
{
	struct object *object = &model->object[id];

	if (size > object->size)
		memset(model->data[id] + object->size, 0, size - object->size);
	object->size = size;
}

void model_keep_version(struct model *model, int id, bool tears, uint64_t hole)
{
	uint32_t size = model->object[id].size;
	struct version *version = malloc(sizeof(*version) + size);

	if (!version)
		err(STATUS_TROUBLE, "no memory for a file's version");
	*version = (struct version){ model->versions[id], tears, hole, size };
	memcpy(version->data, model->data[id], size);
	model->versions[id] = version;
}

void model_forget_versions(struct model *model, int id)
{
	while (model->versions[id]) {
		struct version *version = model->versions[id];

		model->versions[id] = version->older;
		free(version);
	}
}

bool model_is_empty(const struct model *model, int dir)
{
	for (int name = 0; name < NR_NAMES; name++)
		if (model->object[dir].child[name])
			return false;
	return true;
}

/* Whether @dir is @ancestor or lies below it. */
bool model_contains(const struct model *model, int ancestor, int dir)
{
	while (dir && dir != ancestor)
		dir = model->object[dir].parent;
	return dir;
}

void object_drop_capabilities(struct object *object)
{
	object->xattr[XATTR_CAPABILITY].present = false;
}

/*
 * Kernels differ on whether a write clears S_ISGID from a file without S_IXGRP. The
 * workload never makes such a file, so both bits can be cleared here.
 */
void object_drop_set_id(struct object *object)
{
	object->mode &= ~(S_ISUID | S_ISGID);
}
