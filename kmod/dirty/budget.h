/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Makes sure that each registered page will fit on the lower disk and in its
 * owner's quota, since a write that has been acknowledged cannot fail later.
 *
 * Registering a page borrows space, and retiring it repays the debt. An
 * operation that allocates below at once first claims its space. If the debts
 * and the claim might not both fit, a checkpoint settles the debts first, so
 * that it is the operation which fails.
 */
#ifndef RIO_DIRTY_BUDGET_H
#define RIO_DIRTY_BUDGET_H

#include <linux/fs.h>

#include "kmod/core/fs.h"
#include "kmod/lib/compat.h"

int rio_budget_create(struct rio_fs *fs);
void rio_budget_destroy(struct rio_fs *fs);

/* Works out what a page of this file costs, and in which project. It must have none registered. */
void rio_budget_price(struct inode *inode, const struct file_kattr *attr);
/* Whether no page of this file can ever be borrowed. */
bool rio_budget_is_blind(struct inode *inode);

/*
 * Borrows for one page, or returns -ENOSPC if it might not fit; @overdraw
 * borrows even then. On success, call rio_budget_unlock() once the page is
 * registered or repaid.
 */
int rio_budget_borrow_and_lock(struct inode *inode, bool overdraw);
void rio_budget_unlock(struct inode *inode);
void rio_budget_repay(struct inode *inode);
/* Makes the next borrower ask the lower file system again, because much has changed. */
void rio_budget_expire(struct rio_fs *fs);

/*
 * Claims @pages that the caller is about to allocate to @inode, or in it if it
 * is a directory. May wait for a checkpoint. Afterwards, give *@claim to
 * rio_budget_unclaim().
 */
int rio_budget_claim(struct inode *inode, long pages, long *claim);
void rio_budget_unclaim(struct rio_fs *fs, long claim);

/* What to claim before the file moves to another quota. */
long rio_budget_file_pages(struct inode *inode);
/* After that claim: checkpoints if the new owners' quotas might not hold the file and the debts. */
int rio_budget_transfer(struct inode *inode, kuid_t uid, kgid_t gid);

/* XFS reports a project's spent quota as -ENOSPC. Returns -EDQUOT for that, and otherwise @err. */
int rio_budget_translate_error(struct inode *inode, int err);

#endif
