/* SPDX-License-Identifier: GPL-2.0 */
/* The parts of rioctl check. They only read, and need neither root nor the module. */
#ifndef RIO_TOOLS_CHECK_H
#define RIO_TOOLS_CHECK_H

#include "../mounts.h"

/* The worst of them is the exit status, as monitoring systems expect it. */
enum level {
	LEVEL_OK = 0,
	LEVEL_WARNING = 1,
	LEVEL_ERROR = 2,
};

/* findings.c */
void findings_begin(bool json);
/* @topic is a stable name. @remedy is NULL only for LEVEL_OK. */
void finding(enum level level, const char *topic, const char *remedy, const char *format, ...)
	__attribute__((__format__(printf, 4, 5)));
enum level findings_end(void);

#define passed(topic, ...)	finding(LEVEL_OK, topic, NULL, __VA_ARGS__)

/* machine.c */
void check_machine(void);

/* disks.c */
/* Whether safe sync can reach @device, as far as sysfs tells. */
void check_reserve_device(const char *device);
bool is_encrypted(const char *device);

/* usage.c */
void check_mounts(const struct mounts *mounts);
void check_fstab(const struct mounts *mounts);
void check_kdump(const struct mounts *mounts);

#endif
