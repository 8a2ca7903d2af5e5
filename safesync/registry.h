/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The registry as it lies in RAM: all that safe sync knows about a mount.
 *
 *   root -> directory pages -> table pages -> entries -> the pages to save
 *
 * Every link is a physical address, zero when unused, and is stored only after
 * what it points to is complete. So the tree is valid at every instruction and
 * can be walked without the kernel. Unused links and entries may lie anywhere.
 *
 * The object table and the namespace log are registered pages like any other,
 * under the two fixed owners of contents.h.
 */
#ifndef RIO_SAFESYNC_REGISTRY_H
#define RIO_SAFESYNC_REGISTRY_H

#include "contents.h"

#define RIO_REGISTRY_MAGIC	0x31304745524f4952ULL	/* "RIOREG01" */
#define RIO_ROOT_LINKS		504
#define RIO_DIRECTORY_LINKS	512
#define RIO_TABLE_ENTRIES	128
#define RIO_REGISTRY_ENTRIES \
	((__u64)RIO_ROOT_LINKS * RIO_DIRECTORY_LINKS * RIO_TABLE_ENTRIES)

struct rio_registry_entry {
	__u64 address;		/* of the page; zero while the entry is free */
	__u64 owner;		/* an object's id, or RIO_OWNER_* */
	__u64 index;		/* the page's offset in its owner, in pages */
	__u64 checksum;		/* of the page when last written, or RIO_UNSUMMED */
};

struct rio_registry_root {
	__u64 magic;
	__u8 uuid[16];		/* the reserve's */
	__u64 epoch;
	__u64 durable_seq;	/* the lower file system has committed this far */
	__u64 latest_ctime;	/* see struct rio_dump_summary */
	__u64 unused[2];
	__u64 directories[RIO_ROOT_LINKS];
};

_Static_assert(sizeof(struct rio_registry_root) == RIO_BLOCK_SIZE, "one page");
_Static_assert(sizeof(struct rio_registry_entry) * RIO_TABLE_ENTRIES == RIO_BLOCK_SIZE, "one page");

#endif
