/* SPDX-License-Identifier: GPL-2.0 */
/* The calls of the kernel's new mount API, which glibc has only from 2.36 on. */
#ifndef RIO_TOOLS_LIB_COMPAT_H
#define RIO_TOOLS_LIB_COMPAT_H

#include <features.h>

#if !__GLIBC_PREREQ(2, 36)
/* glibc's header cannot follow the kernel's, whose macros would replace names in its enum. */
#ifndef _LINUX_MOUNT_H
#include <sys/mount.h>
#endif
#include <linux/mount.h>
#include <sys/syscall.h>
#include <unistd.h>

#define fsopen(...)		syscall(SYS_fsopen, __VA_ARGS__)
#define fspick(...)		syscall(SYS_fspick, __VA_ARGS__)
#define fsconfig(...)		syscall(SYS_fsconfig, __VA_ARGS__)
#define fsmount(...)		syscall(SYS_fsmount, __VA_ARGS__)
#define open_tree(...)		syscall(SYS_open_tree, __VA_ARGS__)
#define move_mount(...)		syscall(SYS_move_mount, __VA_ARGS__)
#define mount_setattr(...)	syscall(SYS_mount_setattr, __VA_ARGS__)
#endif

#endif
