/* SPDX-License-Identifier: GPL-2.0 */
/* Reading. Rio's page cache is filled from the lower file's, which then lets go of its copy. */
#ifndef RIO_VFS_READ_H
#define RIO_VFS_READ_H

#include <linux/pagemap.h>

/* Leaves the folio locked. */
int rio_fill_page(struct folio *folio);
int rio_read_folio(struct file *file, struct folio *folio);
void rio_readahead(struct readahead_control *control);

ssize_t rio_read_iter(struct kiocb *iocb, struct iov_iter *to);
int rio_fadvise(struct file *file, loff_t offset, loff_t length, int advice);
/*
 * At close: drops the pages that the last reads have left in the lower cache as
 * well as in Rio's.
 */
void rio_read_end(struct inode *inode);

#endif
