// SPDX-License-Identifier: GPL-2.0
/* Rio: a page cache that is as safe as disk against kernel crashes. */
#include <linux/module.h>

#include "kmod/crash/crash.h"
#include "kmod/lib/parts.h"
#include "kmod/mem/checksum.h"
#include "kmod/mem/protect.h"
#include "kmod/reserve/selftest.h"
#include "kmod/vfs/inode.h"
#include "mounts.h"
#include "stray.h"
#include "super.h"
#include "sysfs.h"

static int rio_start_catching_crashes(void)
{
	return rio_crash_init(rio_report_stray_store);
}

static int rio_register_filesystem(void)
{
	return register_filesystem(&rio_fs_type);
}

static void rio_unregister_filesystem(void)
{
	unregister_filesystem(&rio_fs_type);
}

static const struct rio_part parts[] = {
	{ rio_checksum_init },
	{ rio_protect_init, rio_protect_exit },
	{ rio_start_catching_crashes, rio_crash_exit },
	{ rio_selftest_init, rio_selftest_exit },
	{ rio_inode_cache_init, rio_inode_cache_exit },
	{ rio_mounts_init, rio_mounts_exit },
	{ rio_sysfs_init, rio_sysfs_exit },
	{ rio_register_filesystem, rio_unregister_filesystem },
};

static int __init rio_init(void)
{
	return rio_start_parts(parts, ARRAY_SIZE(parts));
}

static void __exit rio_exit(void)
{
	rio_stop_parts(parts, ARRAY_SIZE(parts));
}

module_init(rio_init);
module_exit(rio_exit);
MODULE_DESCRIPTION("A page cache that survives kernel crashes");
MODULE_LICENSE("GPL");
