/* SPDX-License-Identifier: GPL-2.0 */
/* What the loaded module, if any, means for a reserve. */
#ifndef RIO_TOOLS_RESERVE_MODULE_H
#define RIO_TOOLS_RESERVE_MODULE_H

#include "tools/lib/base.h"

/* The format that a mount would use now. After an upgrade, an older module may still be loaded. */
uint32_t module_format(void);
bool module_has_mounted(const uint8_t *uuid);

#endif
