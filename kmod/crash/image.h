/* SPDX-License-Identifier: GPL-2.0 */
/* Safe sync's image, which rio.ko carries as data. */
#ifndef RIO_CRASH_IMAGE_H
#define RIO_CRASH_IMAGE_H

#include "safesync/plan.h"

extern const u8 rio_image[], rio_image_end[];

#define RIO_IMAGE_ENTRY(name) \
	((unsigned long)rio_image + ((const struct rio_image_header *)rio_image)->name)

int rio_image_init(void);
void rio_image_exit(void);

/* Interrupts must be off. */
void rio_image_run(const struct rio_plan *plan, u64 cause, u64 time);

const char *rio_outcome_text(enum rio_outcome outcome);

#endif
