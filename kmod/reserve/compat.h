/* SPDX-License-Identifier: GPL-2.0 */
/* Claims a block device in the same way on 6.1 and 6.12. */
#ifndef RIO_RESERVE_COMPAT_H
#define RIO_RESERVE_COMPAT_H

#include <linux/blkdev.h>
#include <linux/file.h>

struct rio_claim {
	struct block_device *bdev;	/* NULL until claimed */
	struct file *file;
	bool release_at_once;		/* only if no file system's lock is held */
};

#ifdef BLK_OPEN_READ

static inline int rio_claim_device(struct rio_claim *claim, const char *path)
{
	claim->file = bdev_file_open_by_path(path, BLK_OPEN_READ | BLK_OPEN_WRITE, claim, NULL);
	if (IS_ERR(claim->file))
		return PTR_ERR(claim->file);
	claim->bdev = file_bdev(claim->file);
	return 0;
}

static inline void rio_release_device(struct rio_claim *claim)
{
	if (claim->release_at_once)
		__fput_sync(claim->file);
	else
		bdev_fput(claim->file);
}

#else

#define RIO_CLAIM_MODE (FMODE_READ | FMODE_WRITE | FMODE_EXCL)

static inline int rio_claim_device(struct rio_claim *claim, const char *path)
{
	struct block_device *bdev = blkdev_get_by_path(path, RIO_CLAIM_MODE, claim);

	if (IS_ERR(bdev))
		return PTR_ERR(bdev);
	claim->bdev = bdev;
	return 0;
}

static inline void rio_release_device(struct rio_claim *claim)
{
	blkdev_put(claim->bdev, RIO_CLAIM_MODE);
}

#endif

#endif
