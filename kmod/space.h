/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Makes sure that each registered page will fit on the lower disk and in its
 * owner's quota. Such a page is a debt; anything that would use up space at
 * once first makes a claim, which settles the debts if both might not fit.
 */
#ifndef RIO_SPACE_H
#define RIO_SPACE_H

#include <linux/fs.h>

struct rio_fs;

/* All in pages of the lower disk. */
struct rio_space {
	struct rw_semaphore sem;	/* held shared from a loan until checkpoints can see it */
	atomic_long_t credit;		/* may be spent without asking the lower file system */
	unsigned long credit_expires;
	unsigned int quota_types;	/* bits: in use below */
	atomic_long_t owed;
	atomic_long_t claimed;
};

void rio_space_init(struct rio_space *space);
/* Learns what the file's pages cost and whom. It must have none registered. */
void rio_space_price(struct inode *inode);

/* For one page; -ENOSPC if it might not fit. Success must be followed by rio_space_borrowed(). */
int rio_space_borrow(struct inode *inode, bool overdraw);
void rio_space_borrowed(struct inode *inode);
void rio_space_repay(struct inode *inode);

/* For @pages that the caller is about to allocate to @inode or in it. May wait for a checkpoint. */
int rio_space_claim(struct inode *inode, long pages, long *claim);
void rio_space_unclaim(struct rio_fs *fs, long claim);

static inline bool rio_space_has_quotas(const struct rio_space *space)
{
	return READ_ONCE(space->quota_types);
}

#endif
