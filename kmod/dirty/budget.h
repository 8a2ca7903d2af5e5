/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Makes sure that each registered page will fit on the lower disk and in its
 * owner's quota. Such a page is a debt; anything that would use up space at
 * once first makes a claim, which settles the debts if both might not fit.
 */
#ifndef RIO_DIRTY_BUDGET_H
#define RIO_DIRTY_BUDGET_H

#include <linux/fs.h>

#include "kmod/core/fs.h"

int rio_budget_create(struct rio_fs *fs);
void rio_budget_destroy(struct rio_fs *fs);

/* Learns what the file's pages cost and whom. It must have none registered. */
void rio_budget_price(struct inode *inode, const struct fileattr *attr);

/* For one page; -ENOSPC if it might not fit. Success must be followed by rio_budget_borrowed(). */
int rio_budget_borrow(struct inode *inode, bool overdraw);
void rio_budget_borrowed(struct inode *inode);
void rio_budget_repay(struct inode *inode);

/* For @pages that the caller is about to allocate to @inode or in it. May wait for a checkpoint. */
int rio_budget_claim(struct inode *inode, long pages, long *claim);
void rio_budget_unclaim(struct rio_fs *fs, long claim);

/* What to claim before the file moves to another quota. */
long rio_budget_weight(struct inode *inode);
/* With that claimed: settles the debts if the new owners' quotas might not hold both. */
int rio_budget_transfer(struct inode *inode, kuid_t uid, kgid_t gid);

/* XFS reports a project's spent quota as a full disk. Makes that -EDQUOT, and leaves the rest. */
int rio_budget_blame(struct inode *inode, int err);

#endif
