/* SPDX-License-Identifier: GPL-2.0 */
/* The calls of the kernel's new mount API, which glibc has only from 2.36 on. */
#ifndef RIO_TOOLS_LIB_COMPAT_H
#define RIO_TOOLS_LIB_COMPAT_H

#include <features.h>

#if !__GLIBC_PREREQ(2, 36)
/* In this order, or the kernel's macros would replace names in an enum of glibc's. */
#include <sys/mount.h>
#include <linux/mount.h>
#include <sys/syscall.h>
#include <unistd.h>

#define fsopen(...)		((int)syscall(SYS_fsopen, __VA_ARGS__))
#define fspick(...)		((int)syscall(SYS_fspick, __VA_ARGS__))
#define fsconfig(...)		((int)syscall(SYS_fsconfig, __VA_ARGS__))
#define fsmount(...)		((int)syscall(SYS_fsmount, __VA_ARGS__))
#define open_tree(...)		((int)syscall(SYS_open_tree, __VA_ARGS__))
#define move_mount(...)		((int)syscall(SYS_move_mount, __VA_ARGS__))
#define mount_setattr(...)	((int)syscall(SYS_mount_setattr, __VA_ARGS__))
#endif

#endif
