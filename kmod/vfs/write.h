/* SPDX-License-Identifier: GPL-2.0 */
/* write(2): into the registry, or through to the disk when RAM will not do. */
#ifndef RIO_WRITE_H
#define RIO_WRITE_H

#include <linux/fs.h>
#include <linux/sizes.h>

/* Any lower file can be this long. Beyond it ext4's limit differs from file to file. */
#define RIO_SAFE_FILE_SIZE SZ_16G

ssize_t rio_write_iter(struct kiocb *iocb, struct iov_iter *from);

/* Refuses now what a checkpoint could not do later. Needs the inode's lock. */
int rio_may_change_data(struct inode *inode, loff_t end);

#endif
