/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The way to the lower file system. Inodes and dentries are Rio's unless they
 * are called lower. Changes are made with the caller's ids, so that ownership,
 * inheritance and quotas come out as they would without Rio.
 */
#ifndef RIO_LOWER_H
#define RIO_LOWER_H

#include <linux/bvec.h>

#include "kmod/core/fs.h"

/* What to create. With @link set, the other fields are unused. */
struct rio_creation {
	umode_t mode;
	dev_t rdev;
	const char *target;
	struct inode *link;
};

static inline struct path rio_lower_path(const struct inode *inode)
{
	return (struct path){ .mnt = RIO_FS(inode)->lower.mnt, .dentry = RIO_I(inode)->lower };
}

static inline errseq_t rio_lower_sample_errors(const struct inode *inode)
{
	return filemap_sample_wb_err(RIO_I(inode)->lower_inode->i_mapping);
}

/* These return a lower dentry. */
struct dentry *rio_lower_lookup(struct inode *dir, const struct dentry *dentry);
struct dentry *rio_lower_create(struct inode *dir, struct dentry *dentry,
				const struct rio_creation *creation);
struct dentry *rio_lower_tmpfile(struct inode *dir, umode_t mode, bool linkable);

int rio_lower_remove(struct inode *dir, struct dentry *dentry);
int rio_lower_rename(struct inode *old_dir, struct dentry *old_dentry, struct inode *new_dir,
		     struct dentry *new_dentry, unsigned int flags);

int rio_lower_setattr(struct inode *inode, struct iattr *attr);
bool rio_lower_read_only(struct inode *inode);
int rio_lower_truncate(struct inode *inode, loff_t size);
int rio_lower_copy_times(struct inode *inode);
int rio_lower_set_acl(struct inode *inode, struct posix_acl *acl, int type);
int rio_lower_fileattr_set(struct inode *inode, struct fileattr *attr);
/* A NULL @value removes. */
int rio_lower_setxattr(struct rio_fs *fs, struct dentry *lower, const char *name,
		       const void *value, size_t size, int flags);

/* Checks no permission, so it works whatever has become of the file's mode. */
struct file *rio_lower_open(struct inode *inode, int flags);
/* The open file's own, for reading. Most never need one, so it is opened at first use. */
struct file *rio_lower_file(struct file *file);
int rio_lower_release(struct inode *inode, struct file *file);
int rio_lower_iterate(struct inode *dir, struct file *lower, struct dir_context *context);
int rio_lower_write(struct inode *inode, struct file *lower, const struct bio_vec *pages,
		    unsigned int count, size_t bytes, loff_t pos);
int rio_lower_fallocate(struct inode *inode, int mode, loff_t offset, loff_t length);
/* Waits for the file's data, reports any error since @seen, and drops the second copy. */
int rio_lower_flush(struct inode *inode, errseq_t *seen);
int rio_lower_sync(struct rio_fs *fs);

#endif
