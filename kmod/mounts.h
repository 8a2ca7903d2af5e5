/* SPDX-License-Identifier: GPL-2.0 */
/* What concerns all mounts together: keeping them apart, and emptying them for a suspend. */
#ifndef RIO_MOUNTS_H
#define RIO_MOUNTS_H

#include "kmod/core/fs.h"

struct fs_context;

int rio_mounts_init(void);
void rio_mounts_exit(void);
/* Refuses a lower directory that overlaps another mount's. */
int rio_mounts_add(struct rio_fs *fs, struct fs_context *fc);
/* Harmless if the mount was never added. */
void rio_mounts_remove(struct rio_fs *fs);

#endif
