/* SPDX-License-Identifier: GPL-2.0 */
/* Why a device will not do as a reserve, and the way out, for whoever asked. */
#ifndef RIO_RESERVE_REFUSAL_H
#define RIO_RESERVE_REFUSAL_H

#include <linux/kernel.h>

struct rio_refusal {
	char text[256];
};

#define rio_refuse(refusal, error, ...) \
	(snprintf((refusal)->text, sizeof_field(struct rio_refusal, text), __VA_ARGS__), (error))

#endif
