/* SPDX-License-Identifier: GPL-2.0 */
/* Looks up, makes, removes and moves names in the lower file system. */
#ifndef RIO_LOWER_NAMES_H
#define RIO_LOWER_NAMES_H

#include <linux/fs.h>

/* What to create. With @link set, the other fields are unused. */
struct rio_creation {
	umode_t mode;
	dev_t rdev;
	const char *target;
	struct inode *link;
};

/* These return a lower dentry. */
struct dentry *rio_lower_lookup(struct inode *dir, const struct dentry *dentry);
struct dentry *rio_lower_create(struct inode *dir, struct dentry *dentry,
				const struct rio_creation *creation);
struct dentry *rio_lower_tmpfile(struct inode *dir, struct dentry *dentry, umode_t mode,
				 bool linkable);

int rio_lower_remove(struct inode *dir, struct dentry *dentry);
int rio_lower_rename(struct inode *old_dir, struct dentry *old_dentry, struct inode *new_dir,
		     struct dentry *new_dentry, unsigned int flags);

#endif
