/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Near a full disk or quota, no estimate can promise that a page will fit. So
 * the lower file is given the page's block beforehand, which changes nothing
 * that a user can read.
 */
#ifndef RIO_DIRTY_BACKING_H
#define RIO_DIRTY_BACKING_H

#include <linux/fs.h>

#include "kmod/core/inode.h"

/*
 * Allocates the pages that hold these bytes, on the caller's account. Returns
 * -EOPNOTSUPP if that would prove nothing. These three need the inode's lock.
 */
int rio_back_range(struct inode *inode, loff_t pos, size_t bytes);
/* Whether an earlier call has allocated these bytes ahead of time. */
bool rio_range_is_backed(struct inode *inode, loff_t pos, size_t bytes);

/* For whatever frees blocks of the file. */
static inline void rio_forget_backing(struct inode *inode)
{
	RIO_I(inode)->backed_end = 0;
}

#endif
