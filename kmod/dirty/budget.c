// SPDX-License-Identifier: GPL-2.0
#include <linux/blkdev.h>
#include <linux/fileattr.h>
#include <linux/magic.h>
#include <linux/quota.h>
#include <linux/sizes.h>
#include <linux/slab.h>
#include <linux/statfs.h>

#include "kmod/core/fs.h"
#include "kmod/core/inode.h"
#include "kmod/lower/access.h"
#include "kmod/sched/sched.h"
#include "budget.h"

/*
 * These four are in blocks of the lower file system, counted by
 * rio_budget_blocks().
 *
 * A page may need a block of its own, and another for the extent tree that
 * scattered writes grow. The margins are left free for metadata that statfs
 * does not foresee, and for the claims in flight that are too small to be added
 * up.
 */
#define BLOCKS_PER_PAGE	2
#define DISK_MARGIN	2048
#define QUOTA_MARGIN	64
#define SMALL_CLAIM	32

/* Others may be filling the lower file system, so what statfs has said is trusted only so far. */
#define MAX_CREDIT	((long)(SZ_32M >> PAGE_SHIFT))
#define CREDIT_LIFE	(HZ / 10)

/* Amounts are in pages of the lower disk. */
struct rio_budget {
	/*
	 * A borrower holds this shared until checkpoints can find its page. A
	 * claimer takes it exclusively, and so knows that the checkpoint which
	 * it then asks for will settle every debt that it has counted.
	 */
	struct rw_semaphore sem;
	atomic_long_t credit;		/* may be spent without asking the lower file system */
	unsigned long credit_expires;
	bool is_short;			/* nothing was spare, so it is no use asking before then */
	unsigned int quota_types;	/* a bit for each type that is in use below */
	bool realtime_root;		/* so statfs tells of XFS's realtime device */
	atomic_long_t owed;		/* for registered pages */
	atomic_long_t claimed;		/* by operations in flight */
};

int rio_budget_create(struct rio_fs *fs)
{
	fs->budget = kzalloc(sizeof(*fs->budget), GFP_KERNEL);
	if (!fs->budget)
		return -ENOMEM;
	init_rwsem(&fs->budget->sem);
	fs->budget->credit_expires = jiffies;
	return 0;
}

void rio_budget_destroy(struct rio_fs *fs)
{
	kfree(fs->budget);
}

/* The size of @blocks in pages. XFS can have blocks of many pages; smaller ones count as one. */
static long rio_budget_blocks(const struct rio_fs *fs, long blocks)
{
	return blocks * PFN_UP(fs->lower.mnt->mnt_sb->s_blocksize);
}

void rio_budget_price(struct inode *inode, const struct file_kattr *attr)
{
	struct rio_inode *ri = RIO_I(inode);
	struct rio_fs *fs = RIO_FS(inode);

	/* XFS allocates a whole extent size hint for a single page. */
	ri->page_cost = rio_budget_blocks(fs, BLOCKS_PER_PAGE) +
			PFN_DOWN(max(attr->fsx_extsize, attr->fsx_cowextsize));
	ri->project = make_kprojid(&init_user_ns, attr->fsx_projid);
	ri->realtime = attr->fsx_xflags & FS_XFLAG_REALTIME;
	if (ri->lower == fs->lower.dentry)
		WRITE_ONCE(fs->budget->realtime_root, attr->fsx_xflags & FS_XFLAG_RTINHERIT);
}

/*
 * XFS's realtime device has free space of its own, and allocates it in extents
 * whose size Rio cannot learn. Where that device is involved, Rio can promise
 * nothing.
 */
bool rio_budget_is_blind(struct inode *inode)
{
	return RIO_I(inode)->realtime || READ_ONCE(RIO_FS(inode)->budget->realtime_root);
}

static long rio_budget_promised(const struct rio_budget *budget)
{
	return atomic_long_read(&budget->owed) + atomic_long_read(&budget->claimed);
}

static int rio_get_quota(struct rio_fs *fs, struct kqid id, struct qc_dqblk *quota)
{
	struct super_block *sb = fs->lower.mnt->mnt_sb;

	if (!sb->s_qcop || !sb->s_qcop->get_dqblk)
		return -ESRCH;
	return sb->s_qcop->get_dqblk(sb, id, quota);
}

static unsigned int rio_quota_types_in_use(struct rio_fs *fs)
{
	unsigned int type, types = 0;
	struct qc_dqblk quota;

	for (type = 0; type < MAXQUOTAS; type++) {
		int err = rio_get_quota(fs, make_kqid(&init_user_ns, type, 0), &quota);

		if (!err || err == -ENOENT)
			types |= BIT(type);
	}
	return types;
}

/* Rio does not track whose each debt is, so every quota must have room for all the debts. */
static bool rio_fits_quota(struct rio_fs *fs, struct kqid id, long pages)
{
	struct qc_dqblk quota;
	u64 limit;
	int err;

	if (!(fs->budget->quota_types & BIT(id.type)))
		return true;
	err = rio_get_quota(fs, id, &quota);
	if (err)
		return err == -ENOENT || err == -ESRCH;
	limit = min_not_zero(quota.d_spc_softlimit, quota.d_spc_hardlimit);
	pages += rio_budget_promised(fs->budget) + rio_budget_blocks(fs, QUOTA_MARGIN);
	return !limit || (quota.d_space >> PAGE_SHIFT) + pages <= limit >> PAGE_SHIFT;
}

static bool rio_fits_quotas(struct inode *inode, long pages)
{
	struct rio_fs *fs = RIO_FS(inode);

	if (!fs->budget->quota_types)
		return true;
	/* What is made in a directory belongs to the caller. */
	if (S_ISDIR(inode->i_mode) &&
	    !(rio_fits_quota(fs, make_kqid_uid(current_fsuid()), pages) &&
	      rio_fits_quota(fs, make_kqid_gid(current_fsgid()), pages)))
		return false;
	return rio_fits_quota(fs, make_kqid_uid(inode->i_uid), pages) &&
	       rio_fits_quota(fs, make_kqid_gid(inode->i_gid), pages) &&
	       rio_fits_quota(fs, make_kqid_projid(RIO_I(inode)->project), pages);
}

/*
 * Asks the lower file system how much is free. Returns the part of that which
 * is not promised, and renews the credit out of it.
 */
static long rio_budget_refresh(struct rio_fs *fs)
{
	struct rio_budget *budget = fs->budget;
	long spare = -rio_budget_promised(budget) - rio_budget_blocks(fs, DISK_MARGIN);
	struct kstatfs stat;

	lockdep_assert_held_write(&budget->sem);
	if (!rio_lower_statfs(fs, &stat))
		spare += mul_u64_u32_shr(stat.f_bavail, stat.f_bsize, PAGE_SHIFT);
	WRITE_ONCE(budget->quota_types, rio_quota_types_in_use(fs));
	atomic_long_set(&budget->credit, clamp(spare, 0L, MAX_CREDIT));
	budget->credit_expires = jiffies + CREDIT_LIFE;
	budget->is_short = spare < 0;
	return spare;
}

static bool rio_budget_is_short(const struct rio_budget *budget)
{
	return budget->is_short && time_before(jiffies, budget->credit_expires);
}

/* Returns whether @pages fit. Either way, it returns with budget->sem held shared. */
static bool rio_budget_spend_and_lock(struct inode *inode, long pages)
{
	struct rio_budget *budget = RIO_FS(inode)->budget;
	bool fits;

	down_read(&budget->sem);
	fits = time_before(jiffies, budget->credit_expires) &&
	       atomic_long_sub_return(pages, &budget->credit) >= 0;
	if (!fits && !rio_budget_is_short(budget)) {
		up_read(&budget->sem);
		down_write(&budget->sem);
		fits = rio_budget_refresh(RIO_FS(inode)) >= pages;
		atomic_long_sub(pages, &budget->credit);
		downgrade_write(&budget->sem);
	}
	return fits && rio_fits_quotas(inode, pages);
}

int rio_budget_borrow_and_lock(struct inode *inode, bool overdraw)
{
	struct rio_budget *budget = RIO_FS(inode)->budget;

	if (rio_budget_is_blind(inode) && !overdraw)
		return -ENOSPC;
	if (!rio_budget_spend_and_lock(inode, RIO_I(inode)->page_cost) && !overdraw) {
		up_read(&budget->sem);
		return -ENOSPC;
	}
	atomic_long_inc(&RIO_I(inode)->owing);
	atomic_long_add(RIO_I(inode)->page_cost, &budget->owed);
	return 0;
}

void rio_budget_unlock(struct inode *inode)
{
	up_read(&RIO_FS(inode)->budget->sem);
}

void rio_budget_repay(struct inode *inode)
{
	atomic_long_dec(&RIO_I(inode)->owing);
	atomic_long_sub(RIO_I(inode)->page_cost, &RIO_FS(inode)->budget->owed);
}

void rio_budget_expire(struct rio_fs *fs)
{
	down_write(&fs->budget->sem);
	fs->budget->credit_expires = jiffies;
	up_write(&fs->budget->sem);
}

int rio_budget_claim(struct inode *inode, long pages, long *claim)
{
	struct rio_fs *fs = RIO_FS(inode);
	bool fits, owes;
	int err;

	*claim = 0;
	/* This also covers the rest of the blocks in which the range begins and ends. */
	pages += RIO_I(inode)->page_cost;
	if (pages <= rio_budget_blocks(fs, SMALL_CLAIM)) {
		fits = rio_budget_spend_and_lock(inode, pages);
		up_read(&fs->budget->sem);
		if (fits)
			return 0;
	}

	/* From here on nobody can borrow what has been claimed. */
	down_write(&fs->budget->sem);
	atomic_long_add(pages, &fs->budget->claimed);
	fits = !rio_budget_is_short(fs->budget) && rio_budget_refresh(fs) >= 0 &&
	       rio_fits_quotas(inode, 0);
	owes = atomic_long_read(&fs->budget->owed);
	up_write(&fs->budget->sem);

	/* A checkpoint settles the debts, and frees space by carrying out truncations. */
	err = !fits && (owes || atomic_long_read(&fs->pending_cuts)) ? rio_sync_file(inode) : 0;
	if (err)
		rio_budget_unclaim(fs, pages);
	else
		*claim = pages;
	return err;
}

long rio_budget_file_pages(struct inode *inode)
{
	struct path lower = rio_lower_path(inode);
	struct kstat stat;

	/* Not i_blocks, which XFS does not keep. */
	if (!READ_ONCE(RIO_FS(inode)->budget->quota_types) ||
	    vfs_getattr_nosec(&lower, &stat, STATX_BLOCKS, AT_STATX_SYNC_AS_STAT))
		return 0;
	return (stat.blocks >> (PAGE_SHIFT - SECTOR_SHIFT)) +
	       atomic_long_read(&RIO_I(inode)->registered);
}

int rio_budget_transfer(struct inode *inode, kuid_t uid, kgid_t gid)
{
	struct rio_fs *fs = RIO_FS(inode);
	long pages = rio_budget_blocks(fs, SMALL_CLAIM);

	if (rio_fits_quota(fs, make_kqid_uid(uid), pages) &&
	    rio_fits_quota(fs, make_kqid_gid(gid), pages))
		return 0;
	return rio_sync_file(inode);
}

int rio_budget_translate_error(struct inode *inode, int err)
{
	struct kqid project = make_kqid_projid(RIO_I(inode)->project);

	if (err != -ENOSPC || RIO_I(inode)->lower_inode->i_sb->s_magic != XFS_SUPER_MAGIC)
		return err;
	return rio_fits_quota(RIO_FS(inode), project, 0) ? err : -EDQUOT;
}

void rio_budget_unclaim(struct rio_fs *fs, long claim)
{
	if (claim)
		atomic_long_sub(claim, &fs->budget->claimed);
}
