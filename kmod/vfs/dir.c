// SPDX-License-Identifier: GPL-2.0
#include "kmod/lower/data.h"
#include "dir.h"
#include "file.h"

static int rio_dir_iterate(struct file *file, struct dir_context *context)
{
	struct file *lower = rio_lower_file(file);

	if (IS_ERR(lower))
		return PTR_ERR(lower);
	return rio_lower_iterate(file_inode(file), lower, context);
}

static loff_t rio_dir_llseek(struct file *file, loff_t offset, int whence)
{
	struct file *lower = rio_lower_file(file);
	loff_t pos;

	if (IS_ERR(lower))
		return PTR_ERR(lower);
	pos = vfs_llseek(lower, offset, whence);
	if (pos >= 0)
		file->f_pos = pos;
	return pos;
}

const struct file_operations rio_dir_operations = {
	.release	= rio_lower_release,
	.read		= generic_read_dir,
	.iterate_shared	= rio_dir_iterate,
	.llseek		= rio_dir_llseek,
	.fsync		= rio_fsync,
};
