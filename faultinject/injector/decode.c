// SPDX-License-Identifier: GPL-2.0
#include "decode.h"

#define OPERAND_SIZE_PREFIX	0x66
#define ADDRESS_SIZE_PREFIX	0x67

struct cursor {
	const __u8 *code;
	unsigned long size;
	unsigned int at;
	bool short_operand;
	bool short_address;
};

/*
 * Returns zeros beyond the end of the code. inject_decode() later rejects an instruction
 * that reached that far.
 */
static __u8 next_code_byte(struct cursor *cursor)
{
	return cursor->at++ < cursor->size ? cursor->code[cursor->at - 1] : 0;
}

static bool is_prefix(__u8 byte)
{
	switch (byte) {
	case 0x26: case 0x2e: case 0x36: case 0x3e: case 0x40 ... 0x4f: case 0x64 ... 0x67:
	case 0xf0: case 0xf2: case 0xf3:
		return true;
	}
	return false;
}

static bool is_known_opcode(__u32 opcode)
{
	if (opcode < 0x40)
		return (opcode & 7) < 6;
	switch (opcode) {
	case 0x60 ... 0x62: case 0x82: case 0x9a: case 0xc4: case 0xc5: case 0xce:
	case 0xd4 ... 0xd6: case 0xea: case 0x0f04: case 0x0f0a: case 0x0f0c: case 0x0f0f:
		return false;
	}
	return true;
}

static bool has_modrm(__u32 opcode)
{
	if (opcode < 0x40)
		return (opcode & 7) < 4;
	switch (opcode) {
	case 0x63: case 0x69: case 0x6b: case 0x80 ... 0x8f: case 0xc0: case 0xc1: case 0xc6:
	case 0xc7: case 0xd0 ... 0xd3: case 0xd8 ... 0xdf: case 0xf6: case 0xf7: case 0xfe:
	case 0xff:
		return true;
	case 0x0f05 ... 0x0f0b: case 0x0f0e: case 0x0f30 ... 0x0f37: case 0x0f77:
	case 0x0f80 ... 0x0f8f: case 0x0fa0 ... 0x0fa2: case 0x0fa8 ... 0x0faa:
	case 0x0fc8 ... 0x0fcf:
		return false;
	}
	return opcode > 0xff;
}

static unsigned int immediate_size(const struct instruction *insn, const struct cursor *cursor,
				   __u8 modrm)
{
	unsigned int word = cursor->short_operand && !(insn->rex & REX_W) ? 2 : 4;

	if (insn->opcode < 0x40 && !has_modrm(insn->opcode))
		return insn->opcode & 1 ? word : 1;
	switch (insn->opcode) {
	case 0x6a: case 0x6b: case 0x70 ... 0x80: case 0x83: case 0xa8: case 0xb0 ... 0xb7:
	case 0xc0: case 0xc1: case 0xc6: case 0xcd: case 0xe0 ... 0xe7: case 0xeb:
	case 0x0f70 ... 0x0f73: case 0x0fa4: case 0x0fac: case 0x0fba: case 0x0fc2:
	case 0x0fc4 ... 0x0fc6: case 0x0f3a00 ... 0x0f3aff:
		return 1;
	case 0xc2: case 0xca:
		return 2;
	case 0xc8:
		return 3;
	case 0xe8: case 0xe9: case 0x0f80 ... 0x0f8f:
		return 4;
	case 0x68: case 0x69: case 0x81: case 0xa9: case 0xc7:
		return word;
	case 0xa0 ... 0xa3:
		return cursor->short_address ? 4 : 8;
	case 0xb8 ... 0xbf:
		return insn->rex & REX_W ? 8 : word;
	case 0xf6:	/* in these two groups, only TEST has an immediate */
		return MODRM_REG(modrm) < 2 ? 1 : 0;
	case 0xf7:
		return MODRM_REG(modrm) < 2 ? word : 0;
	}
	return 0;
}

static void decode_opcode(struct instruction *insn, struct cursor *cursor)
{
	__u8 byte;

	while (is_prefix(byte = next_code_byte(cursor))) {
		insn->rex = (byte & 0xf0) == 0x40 ? byte : 0;
		cursor->short_operand |= byte == OPERAND_SIZE_PREFIX;
		cursor->short_address |= byte == ADDRESS_SIZE_PREFIX;
	}
	insn->opcode = byte;
	while (insn->opcode == 0x0f || insn->opcode == 0x0f38 || insn->opcode == 0x0f3a)
		insn->opcode = insn->opcode << 8 | next_code_byte(cursor);
	insn->opcode_at = cursor->at - 1;
}

/* Takes the ModR/M byte, which it returns, and the SIB byte and displacement that follow. */
static __u8 decode_memory_operand(struct instruction *insn, struct cursor *cursor)
{
	__u8 modrm, base;

	insn->modrm_at = cursor->at;
	modrm = next_code_byte(cursor);
	/* Moves to and from control and debug registers ignore the mode. */
	if (MODRM_MOD(modrm) == MOD_REGISTER || (insn->opcode & ~3) == 0x0f20)
		return modrm;

	base = MODRM_RM(modrm);
	if (base == 4) {
		insn->sib_at = cursor->at;
		base = next_code_byte(cursor) & 7;
	}
	if (MODRM_MOD(modrm) == 1)
		cursor->at += 1;
	else if (MODRM_MOD(modrm) == 2 || base == 5)
		cursor->at += 4;
	return modrm;
}

bool inject_decode(struct instruction *insn, const __u8 *code, unsigned long size)
{
	struct cursor cursor = {
		.code = code,
		.size = size < MAX_INSTRUCTION ? size : MAX_INSTRUCTION,
	};
	__u8 modrm = 0;

	*insn = (struct instruction){};
	decode_opcode(insn, &cursor);
	if (has_modrm(insn->opcode))
		modrm = decode_memory_operand(insn, &cursor);
	cursor.at += immediate_size(insn, &cursor, modrm);
	if (!is_known_opcode(insn->opcode) || cursor.at > cursor.size)
		return false;

	for (insn->length = 0; insn->length < cursor.at; insn->length++)
		insn->bytes[insn->length] = code[insn->length];
	return true;
}
