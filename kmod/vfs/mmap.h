/* SPDX-License-Identifier: GPL-2.0 */
/* Stores through shared mappings: letting them in, and keeping them out. */
#ifndef RIO_VFS_MMAP_H
#define RIO_VFS_MMAP_H

#include <linux/fs.h>

int rio_mmap(struct file *file, struct vm_area_struct *vma);

/*
 * Prepares for a change that has no log record, over which replay must not put
 * older data. It checkpoints until nothing of the file is in the registry or
 * the ring, and holds stores through mappings back until rio_unquiesce().
 * Returns -EBUSY if pages are pinned.
 */
int rio_quiesce(struct inode *inode);
void rio_unquiesce(struct inode *inode);

#endif
