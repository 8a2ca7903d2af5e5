// SPDX-License-Identifier: GPL-2.0
#include <linux/file.h>

#include "dir.h"
#include "file.h"
#include "lower.h"

static int rio_dir_open(struct inode *inode, struct file *file)
{
	file->private_data = rio_lower_open(inode, O_RDONLY | O_DIRECTORY);
	return PTR_ERR_OR_ZERO(file->private_data);
}

static int rio_dir_release(struct inode *inode, struct file *file)
{
	fput(file->private_data);
	return 0;
}

static int rio_dir_iterate(struct file *file, struct dir_context *context)
{
	return rio_lower_iterate(file_inode(file), file->private_data, context);
}

static loff_t rio_dir_llseek(struct file *file, loff_t offset, int whence)
{
	loff_t pos = vfs_llseek(file->private_data, offset, whence);

	if (pos >= 0)
		file->f_pos = pos;
	return pos;
}

const struct file_operations rio_dir_operations = {
	.open		= rio_dir_open,
	.release	= rio_dir_release,
	.read		= generic_read_dir,
	.iterate_shared	= rio_dir_iterate,
	.llseek		= rio_dir_llseek,
	.fsync		= rio_fsync,
};
