/* SPDX-License-Identifier: GPL-2.0 */
/* Stands in for the kernel's header in the image, which is built with no other. */
#ifndef RIO_SAFESYNC_LINUX_TYPES_H
#define RIO_SAFESYNC_LINUX_TYPES_H

#define __u8	unsigned char
#define __u16	unsigned short
#define __u32	unsigned int
#define __u64	unsigned long long
#define __le16	__u16
#define __le32	__u32
#define __le64	__u64

#endif
