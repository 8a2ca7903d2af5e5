/* SPDX-License-Identifier: GPL-2.0 */
/* Mount options. */
#ifndef RIO_CORE_OPTIONS_H
#define RIO_CORE_OPTIONS_H

#include <linux/fs_parser.h>

#include "kmod/reserve/reserve.h"
#include "safesync/format.h"

struct rio_options {
	char *lowerdir;
	char *reserves[RIO_MAX_MIRRORS];
	unsigned int reserve_count;
	bool noprotect;
	/* A remount can change these. */
	unsigned int checkpoint_seconds;
	int log_seconds;		/* negative unless given */
	u64 max_dirty;			/* bytes, or 0 for the default */
	bool fsync_disk;
};

extern const struct fs_parameter_spec rio_parameters[];

/* The defaults, or for a remount the options that it can change from @mounted. */
void rio_options_init(struct rio_options *options, const struct rio_options *mounted);
int rio_options_parse(struct fs_context *fc, struct fs_parameter *parameter);
int rio_options_check_remount(struct fs_context *fc, const struct rio_options *mounted);
/* Returns how many pages the registry may hold. */
long rio_options_limit(struct fs_context *fc, const struct rio_options *options,
		       const struct rio_reserve *reserve);
/* The log_interval in force, in seconds. */
unsigned int rio_options_log_interval(const struct rio_options *options);
void rio_options_show(struct seq_file *file, const struct rio_options *options);
void rio_options_free(struct rio_options *options);

#endif
