/* SPDX-License-Identifier: GPL-2.0 */
/* Stores through shared mappings: letting them in, and keeping them out. */
#ifndef RIO_VFS_MMAP_H
#define RIO_VFS_MMAP_H

#include <linux/fs.h>

int rio_mmap(struct file *file, struct vm_area_struct *vma);

/*
 * For a change that has no log record, under the inode's lock: leaves nothing
 * of the file in the registry, until rio_unquiesce(). -EBUSY if pages are pinned.
 */
int rio_quiesce(struct inode *inode);
void rio_unquiesce(struct inode *inode);

#endif
