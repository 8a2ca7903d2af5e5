/* SPDX-License-Identifier: GPL-2.0 */
/* The layout of an x86-64 instruction. The kernel does not export its own decoder. */
#ifndef INJECT_DECODE_H
#define INJECT_DECODE_H

#include "fault.h"

#define MAX_INSTRUCTION	15

#define REX_B		1
#define REX_X		2
#define REX_R		4
#define REX_W		8

#define MODRM_MOD(byte)	((byte) >> 6)
#define MODRM_REG(byte)	((byte) >> 3 & 7)
#define MODRM_RM(byte)	((byte) & 7)
#define MOD_REGISTER	3

struct instruction {
	__u8 bytes[MAX_INSTRUCTION];
	__u8 length;
	__u8 rex;
	__u32 opcode;		/* with its escape bytes, as in 0x0f84 */
	/* Positions in bytes[]. ModR/M and SIB are at 0 if there is none. */
	__u8 opcode_at;		/* of its last byte */
	__u8 modrm_at;
	__u8 sib_at;
};

/* Fails on what is invalid, longer than @size, or has a VEX or EVEX prefix. */
bool inject_decode(struct instruction *insn, const __u8 *code, unsigned long size);

#endif
