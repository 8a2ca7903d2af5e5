// SPDX-License-Identifier: GPL-2.0
#include <linux/ctype.h>
#include <linux/fs_context.h>
#include <linux/mm.h>
#include <linux/seq_file.h>
#include <linux/sizes.h>
#include <linux/slab.h>

#include "safesync/format.h"
#include "safesync/registry.h"
#include "options.h"

#define DEFAULT_CHECKPOINT_SECONDS	30
#define MAX_INTERVAL_SECONDS		(7 * 24 * 3600)
#define MIN_DIRTY			SZ_256K
#define MAX_DIRTY_CLAMPED \
	"max_dirty is lowered to %lluK, because the ring takes three quarters of the reserve; use a larger reserve to get more"

enum {
	OPT_LOWERDIR,
	OPT_RESERVE,
	OPT_CHECKPOINT,
	OPT_LOG_INTERVAL,
	OPT_MAX_DIRTY,
	OPT_FSYNC,
	OPT_NOPROTECT,
};

static const struct constant_table fsync_targets[] = {
	{ "memory", false },
	{ "disk", true },
	{}
};

const struct fs_parameter_spec rio_parameters[] = {
	fsparam_string("lowerdir", OPT_LOWERDIR),
	fsparam_string("reserve", OPT_RESERVE),
	/* In base 10, because fsparam_u32() would read 010 as octal and refuse 08. */
	__fsparam(fs_param_is_u32, "checkpoint", OPT_CHECKPOINT, 0, (void *)10),
	__fsparam(fs_param_is_u32, "log_interval", OPT_LOG_INTERVAL, 0, (void *)10),
	fsparam_string("max_dirty", OPT_MAX_DIRTY),
	fsparam_enum("fsync", OPT_FSYNC, fsync_targets),
	fsparam_flag("noprotect", OPT_NOPROTECT),
	{}
};

void rio_options_init(struct rio_options *options, const struct rio_options *mounted)
{
	*options = (struct rio_options){
		.checkpoint_seconds = DEFAULT_CHECKPOINT_SECONDS,
		.log_seconds = -1,
	};
	if (mounted) {
		options->checkpoint_seconds = mounted->checkpoint_seconds;
		options->log_seconds = mounted->log_seconds;
		options->max_dirty = mounted->max_dirty;
		options->fsync_disk = mounted->fsync_disk;
	}
}

/* fs_parse() says only that a value is bad. This adds what a good one would be. */
static int rio_options_refuse_value(struct fs_context *fc, const struct fs_parameter *parameter)
{
	const char *text = parameter->type == fs_value_is_string ? parameter->string : "";

	if (!strcmp(parameter->key, "checkpoint") || !strcmp(parameter->key, "log_interval"))
		return invalfc(fc, "%s=%s: give whole seconds, from 0 to %d", parameter->key, text,
			       MAX_INTERVAL_SECONDS);
	if (!strcmp(parameter->key, "fsync"))
		return invalfc(fc, "fsync=%s: give memory or disk", text);
	return -EINVAL;
}

/* Not memparse(), which reads 010M as octal and lets a size overflow. */
static int rio_options_parse_size(struct fs_context *fc, const char *text, u64 *size)
{
	static const char units[] = "KMGT";
	size_t digits = strspn(text, "0123456789");
	const char *unit = text[digits] ? strchr(units, toupper(text[digits])) : NULL;
	char number[21];

	strscpy(number, text, min(digits + 1, sizeof(number)));
	if (digits >= sizeof(number) || text[digits + !!unit] || kstrtou64(number, 10, size) ||
	    check_shl_overflow(*size, unit ? 10 * (unit - units + 1) : 0, size))
		return invalfc(fc, "max_dirty=%s: give a whole number of bytes, or of K, M, G or T",
			       text);
	if (*size < MIN_DIRTY)
		return invalfc(fc, "max_dirty=%s is too small: give at least %dK", text,
			       MIN_DIRTY / SZ_1K);
	return 0;
}

int rio_options_parse(struct fs_context *fc, struct fs_parameter *parameter)
{
	struct rio_options *options = fc->fs_private;
	struct fs_parse_result result;
	int option = fs_parse(fc, rio_parameters, parameter, &result);

	switch (option) {
	case OPT_LOWERDIR:
		swap(options->lowerdir, parameter->string);
		return 0;
	case OPT_RESERVE:
		if (options->reserve_count == RIO_MAX_MIRRORS)
			return invalfc(fc, "a reserve has at most %d mirrors", RIO_MAX_MIRRORS);
		swap(options->reserves[options->reserve_count], parameter->string);
		options->reserve_count++;
		return 0;
	case OPT_CHECKPOINT:
		if (result.uint_32 > MAX_INTERVAL_SECONDS)
			return rio_options_refuse_value(fc, parameter);
		options->checkpoint_seconds = result.uint_32;
		return 0;
	case OPT_LOG_INTERVAL:
		if (result.uint_32 > MAX_INTERVAL_SECONDS)
			return rio_options_refuse_value(fc, parameter);
		options->log_seconds = result.uint_32;
		return 0;
	case OPT_MAX_DIRTY:
		return rio_options_parse_size(fc, parameter->string, &options->max_dirty);
	case OPT_FSYNC:
		options->fsync_disk = result.uint_32;
		return 0;
	case OPT_NOPROTECT:
		options->noprotect = true;
		return 0;
	case -EINVAL:
		return rio_options_refuse_value(fc, parameter);
	default:
		return option;
	}
}

/* mount(8) repeats the options in force, so only a difference is an error. */
int rio_options_check_remount(struct fs_context *fc, const struct rio_options *mounted)
{
	const struct rio_options *options = fc->fs_private;
	unsigned int i;

	if (options->noprotect && !mounted->noprotect)
		return invalfc(fc, "a remount cannot add noprotect; unmount first");
	for (i = 0; i < options->reserve_count; i++)
		if (match_string((const char *const *)mounted->reserves, mounted->reserve_count,
				 options->reserves[i]) < 0)
			return invalfc(fc, "a remount cannot change the reserve to %s; unmount first",
				       options->reserves[i]);
	return 0;
}

long rio_options_limit(struct fs_context *fc, const struct rio_options *options,
		       const struct rio_reserve *reserve)
{
	u64 capacity = rio_reserve_capacity(reserve), pages = options->max_dirty >> PAGE_SHIFT;
	u64 capacity_kib = capacity * (PAGE_SIZE / SZ_1K);

	if (pages <= capacity)
		return pages ?: min_t(u64, capacity, totalram_pages() / 5);
	if (pages > min(rio_reserve_capacity_without_ring(reserve), RIO_REGISTRY_ENTRIES))
		return invalfc(fc, "the reserve is too small for this max_dirty: give at most %lluK, or use a larger reserve",
			       capacity_kib);
	/* This size was accepted before reserves had a ring, so it may be in somebody's fstab. */
	warnfc(fc, MAX_DIRTY_CLAMPED, capacity_kib);
	pr_warn("rio: " MAX_DIRTY_CLAMPED "\n", capacity_kib);
	return capacity;
}

/* Somebody who has made checkpoints rare, to spare a disk, would not want it written each second. */
unsigned int rio_options_log_interval(const struct rio_options *options)
{
	unsigned int checkpoint = READ_ONCE(options->checkpoint_seconds);
	int given = READ_ONCE(options->log_seconds);

	if (given >= 0)
		return given;
	return checkpoint ? max(checkpoint / DEFAULT_CHECKPOINT_SECONDS, 1U) : 0;
}

void rio_options_show(struct seq_file *file, const struct rio_options *options)
{
	unsigned int i;

	for (i = 0; i < options->reserve_count; i++)
		seq_show_option(file, "reserve", options->reserves[i]);
	seq_printf(file, ",checkpoint=%u", options->checkpoint_seconds);
	if (options->log_seconds >= 0)
		seq_printf(file, ",log_interval=%d", options->log_seconds);
	if (options->max_dirty)
		seq_printf(file, ",max_dirty=%lluK", options->max_dirty / SZ_1K);
	seq_show_option(file, "fsync", options->fsync_disk ? "disk" : "memory");
	if (options->noprotect)
		seq_puts(file, ",noprotect");
}

void rio_options_free(struct rio_options *options)
{
	unsigned int i;

	kfree(options->lowerdir);
	for (i = 0; i < options->reserve_count; i++)
		kfree(options->reserves[i]);
}
