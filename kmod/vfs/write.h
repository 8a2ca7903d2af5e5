/* SPDX-License-Identifier: GPL-2.0 */
/* write(2): into the registry, or through to the disk when RAM will not do. */
#ifndef RIO_VFS_WRITE_H
#define RIO_VFS_WRITE_H

#include <linux/fs.h>

ssize_t rio_write_iter(struct kiocb *iocb, struct iov_iter *from);

#endif
