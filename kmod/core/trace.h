/* SPDX-License-Identifier: GPL-2.0 */
#undef TRACE_SYSTEM
#define TRACE_SYSTEM rio

#if !defined(RIO_CORE_TRACE_H) || defined(TRACE_HEADER_MULTI_READ)
#define RIO_CORE_TRACE_H

#include <linux/tracepoint.h>

#include "fs.h"

DECLARE_EVENT_CLASS(rio_begin,
	TP_PROTO(const struct rio_fs *fs, unsigned long inodes),
	TP_ARGS(fs, inodes),
	TP_STRUCT__entry(
		__field(dev_t, dev)
		__field(long, pages)
		__field(long, limit)
		__field(unsigned long, inodes)
	),
	TP_fast_assign(
		__entry->dev = fs->sb->s_dev;
		__entry->pages = rio_registry_used(&fs->registry);
		__entry->limit = rio_registry_limit(&fs->registry);
		__entry->inodes = inodes;
	),
	TP_printk("dev=%u:%u pages=%ld limit=%ld inodes=%lu", MAJOR(__entry->dev),
		  MINOR(__entry->dev), __entry->pages, __entry->limit, __entry->inodes)
);

DECLARE_EVENT_CLASS(rio_end,
	TP_PROTO(const struct rio_fs *fs, int error),
	TP_ARGS(fs, error),
	TP_STRUCT__entry(
		__field(dev_t, dev)
		__field(long, pages)
		__field(int, error)
	),
	TP_fast_assign(
		__entry->dev = fs->sb->s_dev;
		__entry->pages = rio_registry_used(&fs->registry);
		__entry->error = error;
	),
	TP_printk("dev=%u:%u pages=%ld error=%d", MAJOR(__entry->dev), MINOR(__entry->dev),
		  __entry->pages, __entry->error)
);

DEFINE_EVENT(rio_begin, rio_checkpoint_begin,
	     TP_PROTO(const struct rio_fs *fs, unsigned long inodes), TP_ARGS(fs, inodes));
DEFINE_EVENT(rio_begin, rio_throttle_begin,
	     TP_PROTO(const struct rio_fs *fs, unsigned long inodes), TP_ARGS(fs, inodes));

DEFINE_EVENT(rio_end, rio_checkpoint_end, TP_PROTO(const struct rio_fs *fs, int error),
	     TP_ARGS(fs, error));
DEFINE_EVENT(rio_end, rio_throttle_end, TP_PROTO(const struct rio_fs *fs, int error),
	     TP_ARGS(fs, error));

TRACE_EVENT(rio_ring_commit,
	TP_PROTO(const struct rio_fs *fs, u64 epoch, u64 blocks, int error),
	TP_ARGS(fs, epoch, blocks, error),
	TP_STRUCT__entry(
		__field(dev_t, dev)
		__field(u64, epoch)
		__field(u64, blocks)
		__field(int, error)
	),
	TP_fast_assign(
		__entry->dev = fs->sb->s_dev;
		__entry->epoch = epoch;
		__entry->blocks = blocks;
		__entry->error = error;
	),
	TP_printk("dev=%u:%u epoch=%llu blocks=%llu error=%d", MAJOR(__entry->dev),
		  MINOR(__entry->dev), __entry->epoch, __entry->blocks, __entry->error)
);

/* A checkpoint could not write this file. @path is from the mount's root. */
TRACE_EVENT(rio_writeback_error,
	TP_PROTO(const struct inode *inode, const char *path, int error),
	TP_ARGS(inode, path, error),
	TP_STRUCT__entry(
		__field(dev_t, dev)
		__field(unsigned long, ino)
		__field(int, error)
		__string(path, path)
	),
	TP_fast_assign(
		__entry->dev = inode->i_sb->s_dev;
		__entry->ino = inode->i_ino;
		__entry->error = error;
		/* Not __assign_str(), whose arguments differ between kernels. */
		strscpy(__get_str(path), path, __get_dynamic_array_len(path));
	),
	TP_printk("dev=%u:%u ino=%lu error=%d path=%s", MAJOR(__entry->dev), MINOR(__entry->dev),
		  __entry->ino, __entry->error, __get_str(path))
);

#endif

#undef TRACE_INCLUDE_PATH
#define TRACE_INCLUDE_PATH kmod/core
#define TRACE_INCLUDE_FILE trace
#include <trace/define_trace.h>
