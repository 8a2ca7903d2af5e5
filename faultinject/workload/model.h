/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A directory tree in memory. It is small, and its names come from a fixed
 * list, so that operations often meet the results of earlier ones.
 */
#ifndef WORKLOAD_MODEL_H
#define WORKLOAD_MODEL_H

#include <limits.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/stat.h>

#define ARRAY_SIZE(array)	(sizeof(array) / sizeof((array)[0]))

#define MAX_OBJECTS	128
#define MAX_FILE_SIZE	(160 * 1024)
#define MAX_XATTR_SIZE	400
#define NR_NAMES	16
#define PAGE		4096

/* A hole is a mask with a bit for each page of its file. */
_Static_assert(MAX_FILE_SIZE / PAGE < 64, "a hole fits in 64 bits");

/* Objects are known by their index in the model. */
#define NONE		0
#define ROOT		1

/*
 * Times are in nanoseconds. Those that the workload sets lie before
 * FIRST_CLOCK_TIME, and the machine's clock is taken to be past it.
 */
#define NSEC_PER_SEC		1000000000LL
#define FIRST_CLOCK_TIME	(1000000000LL * NSEC_PER_SEC)
#define ANY_TIME		(-1)
#define ANY_CLOCK_TIME		(-2)

enum xattr_id {
	XATTR_USER_A,
	XATTR_USER_B,
	XATTR_TRUSTED,
	XATTR_CAPABILITY,
	XATTR_ACCESS_ACL,
	XATTR_DEFAULT_ACL,
	NR_XATTRS
};

struct xattr {
	bool present;
	uint32_t size;
	unsigned char value[MAX_XATTR_SIZE];
};

struct object {
	mode_t mode;		/* zero while the index is free */
	uid_t uid;
	gid_t gid;
	dev_t rdev;
	uint32_t size;		/* of a file's contents or a symlink's text */
	unsigned int links;	/* names, not counting "." and ".." */
	int64_t atime;
	int64_t mtime;
	bool held;		/* the workers keep it open */
	bool linkable;		/* an O_TMPFILE that has had no name yet */
	bool torn;		/* a write was in flight at the crash */
	bool grows_first;	/* that write's new size may be there without its data */
	uint64_t early_hole;	/* a punch in flight may have zeroed these */
	int parent;		/* of a directory */
	int child[NR_NAMES];
	struct xattr xattr[NR_XATTRS];
};

/* What a file held before a step that was not synced. A power cut may take it back there. */
struct version {
	struct version *older;
	bool tears;		/* or to a mix of this and what the step made of it */
	uint64_t hole;		/* what the step punched, which may outlast earlier steps */
	uint32_t size;
	unsigned char data[];
};

struct model {
	struct object object[MAX_OBJECTS];
	unsigned char data[MAX_OBJECTS][MAX_FILE_SIZE];
	struct version *versions[MAX_OBJECTS];	/* newest first; neither copied nor saved */
};

/* A name in a directory, whether or not it exists. */
struct place {
	int dir;
	int name;
};

extern const char *const entry_names[NR_NAMES];
extern const char *const xattr_names[NR_XATTRS];

static inline int64_t time_to_ns(struct timespec time)
{
	return time.tv_sec * NSEC_PER_SEC + time.tv_nsec;
}

static inline int model_lookup(const struct model *model, struct place place)
{
	return model->object[place.dir].child[place.name];
}

struct model *model_new(void);
void model_copy(struct model *to, const struct model *from);
void model_save(const struct model *model, const char *path);
void model_load(struct model *model, const char *path);

void model_set_entry(struct model *model, struct place place, int id);
void model_free_if_unused(struct model *model, int id);
void model_resize(struct model *model, int id, uint32_t size);
void model_keep_version(struct model *model, int id, bool tears, uint64_t hole);
void model_forget_versions(struct model *model, int id);
bool model_is_empty(const struct model *model, int dir);
bool model_contains(const struct model *model, int ancestor, int dir);
void object_drop_capabilities(struct object *object);
void object_drop_set_id(struct object *object);

#endif
