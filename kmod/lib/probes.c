// SPDX-License-Identifier: GPL-2.0
/*
 * Each PROBE(NAME, ...) that compiles against this kernel makes the build define
 * RIO_HAVE_NAME for compat.h. Distributions take interfaces from later kernels,
 * so a version number would mislead. The numbers here say only when an
 * interface changed in mainline.
 *
 * All are compiled in one run, and the script "probe" tells from the line
 * numbers of the errors which have failed. So a probe must be one line, and
 * must not share a missing name with another: that is reported only once.
 */
#include <linux/blkdev.h>
#include <linux/fileattr.h>
#include <linux/fs.h>
#include <linux/fsverity.h>
#include <linux/hrtimer.h>
#include <linux/namei.h>
#include <linux/pagemap.h>
#include <linux/posix_acl_xattr.h>
#include <linux/sysrq.h>

#if __has_include("linux/pagevec.h")
#include <linux/pagevec.h>
#define HAS_PAGEVEC_H 1
#endif

#define PROBE(name, test)	static void __maybe_unused probe_##name(void) { test; }
#define EXISTS(function)	((void)(function))
#define MEMBER(type, name)	((void)sizeof(((struct type *)0)->name))
#define TAKES(call)		((void)sizeof(typeof(call) *))
#define YIELDS(call, type)	((void)sizeof(char[__same_type(call, type) ? 1 : -1]))

static const struct inode_operations ops;
static const struct sysrq_key_op sysrq;

/* The script checks itself with these two. */
PROBE(ALWAYS, EXISTS(vfs_rename))
PROBE(NEVER, EXISTS(rio_no_such_function))

/* 6.2 */
PROBE(GET_INODE_ACL, MEMBER(inode_operations, get_inode_acl))
/* 6.3 */
PROBE(LEASES_IN_FS_H, EXISTS(generic_setlease))
PROBE(MNT_IDMAP, MEMBER(renamedata, old_mnt_idmap))
/* 6.5 */
PROBE(GENERIC_SPLICE_READ, EXISTS(generic_file_splice_read))
PROBE(PAGEVEC, EXISTS(__pagevec_release))
PROBE(KERNEL_TMPFILE_OPEN, EXISTS(kernel_tmpfile_open))
PROBE(BLK_MODE, TAKES((blk_mode_t)0))
/* 6.6 */
PROBE(CTIME_ACCESSORS, EXISTS(inode_set_ctime_to_ts))
PROBE(UPDATE_TIME_NOW, YIELDS(ops.update_time, int (*)(struct inode *, struct timespec64 *, int)))
PROBE(SYSRQ_U8, YIELDS(sysrq.handler, void (*)(u8)))
PROBE(RELEASE_ALWAYS, EXISTS(mapping_set_release_always))
/* 6.7 */
PROBE(MTIME_ACCESSORS, EXISTS(inode_set_mtime_to_ts))
PROBE(BDEV_HANDLE, EXISTS(bdev_open_by_path))
/* 6.8. It came with the change that made vfs_iter_write() take freeze protection itself. */
PROBE(WRITE_NOT_STARTED, EXISTS(file_write_not_started))
/* 6.9 */
PROBE(BDEV_FILE, EXISTS(bdev_file_open_by_path))
/* 6.13 */
PROBE(HRTIMER_SETUP, EXISTS(hrtimer_setup))
/* 6.15 */
PROBE(MKDIR_DENTRY, YIELDS(ops.mkdir(NULL, NULL, NULL, 0), struct dentry *))
/* 6.16 */
PROBE(LOOKUP_QSTR, EXISTS(lookup_noperm))
/* 6.17 */
PROBE(DEFAULT_D_OP, EXISTS(set_default_d_op))
PROBE(FILE_KATTR, MEMBER(file_kattr, flags))
PROBE(RENAME_PARENTS, MEMBER(renamedata, old_parent))
/* 6.18 */
PROBE(RENAME_ONE_IDMAP, MEMBER(renamedata, mnt_idmap))
PROBE(BIO_INLINE_VECS, EXISTS(bio_inline_vecs))
/* 6.19 */
PROBE(INODE_STATE_READ, EXISTS(inode_state_read_once))
PROBE(START_CREATING, EXISTS(start_creating))
PROBE(START_RENAMING, EXISTS(start_renaming))
PROBE(DIRECTORY_DELEGATIONS, TAKES(vfs_rmdir(NULL, NULL, NULL, NULL)))
/* 7.0 */
PROBE(UPDATE_TIME_TYPE, TAKES(FS_UPD_ATIME))
PROBE(ACL_XATTR_ALLOCATED, YIELDS(posix_acl_to_xattr(NULL, NULL, NULL, 0), void *))
/* It came with the change that left page_cache_ra_unbounded()'s locking to the caller. */
PROBE(VERITY_READAHEAD, EXISTS(generic_readahead_merkle_tree))
/* 7.1 */
PROBE(PAGEVEC_H, TAKES(HAS_PAGEVEC_H))
/* 7.3 */
PROBE(CREATE_EXCL, TAKES(ops.create(NULL, NULL, NULL, 0, true)))
