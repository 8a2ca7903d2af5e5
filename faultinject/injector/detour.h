/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A call that is pointed at detours[N] reaches inject_handle_detour() with N and its own
 * registers, and then goes on to the function that inject_handle_detour() returns.
 */
#ifndef INJECT_DETOUR_H
#define INJECT_DETOUR_H

#define NR_DETOURS	32

#ifndef __ASSEMBLY__

struct call_frame {
	unsigned long arguments[6];
	unsigned long r10, r11, rbp;
	void *return_address;
};

extern const u8 *const detours[NR_DETOURS];

void *inject_handle_detour(unsigned int number, struct call_frame *frame);

#endif
#endif
