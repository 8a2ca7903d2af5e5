// SPDX-License-Identifier: GPL-2.0
#include "mutate.h"

#define NOP		0x90
#define NO_REGISTER	(-1)
/* How many instructions may lie between an argument's assignment and the call. */
#define CALL_DISTANCE	6
/* A call this near the start of a function is ftrace's. */
#define FENTRY_OFFSET	4

enum { RAX, RCX, RDX, RBX, RSP, RBP, RSI, RDI, R8, R9 };

/*
 * A register operand: its number, and the byte and shift at which its low three bits
 * lie in the instruction. For memory or a constant, @number is NO_REGISTER.
 */
struct operand {
	int number;
	__u8 at;
	__u8 shift;
};

struct assignment {
	struct operand destination;
	struct operand source;
	bool overwrites;	/* the result does not depend on the destination's old value */
	bool constant;
};

static const struct operand no_register = { .number = NO_REGISTER };

static __u8 modrm_of(const struct instruction *insn)
{
	return insn->bytes[insn->modrm_at];
}

static struct operand operand_at(const struct instruction *insn, __u8 at, __u8 shift, __u8 rex)
{
	return (struct operand){
		.number = (insn->bytes[at] >> shift & 7) | (insn->rex & rex ? 8 : 0),
		.at = at,
		.shift = shift,
	};
}

static struct operand reg_operand(const struct instruction *insn)
{
	return operand_at(insn, insn->modrm_at, 3, REX_R);
}

static struct operand rm_operand(const struct instruction *insn)
{
	if (MODRM_MOD(modrm_of(insn)) != MOD_REGISTER)
		return no_register;
	return operand_at(insn, insn->modrm_at, 0, REX_B);
}

/* Recognises what C assignments compile to: moves and arithmetic of 16 bits or more. */
static bool parse_assignment(const struct instruction *insn, struct assignment *parts)
{
	struct operand reg = reg_operand(insn), rm = rm_operand(insn);
	bool clears = (insn->opcode == 0x31 || insn->opcode == 0x33) && reg.number == rm.number;

	switch (insn->opcode) {
	case 0x01: case 0x09: case 0x11: case 0x19: case 0x21: case 0x29: case 0x31:
		*parts = (struct assignment){ rm, reg, clears, clears };
		return true;
	case 0x03: case 0x0b: case 0x13: case 0x1b: case 0x23: case 0x2b: case 0x33:
	case 0x0f40 ... 0x0f4f: case 0x0faf:
		*parts = (struct assignment){ reg, rm, clears, clears };
		return true;
	case 0x89:
		*parts = (struct assignment){ rm, reg, true, false };
		return true;
	case 0x63: case 0x8b: case 0x8d: case 0x0fb6: case 0x0fb7: case 0x0fbe: case 0x0fbf:
		*parts = (struct assignment){ reg, rm, true, false };
		return true;
	case 0x81: case 0x83:
		*parts = (struct assignment){ rm, no_register, false, false };
		return MODRM_REG(modrm_of(insn)) != 7;	/* CMP */
	case 0xb8 ... 0xbf:
		rm = operand_at(insn, insn->opcode_at, 0, REX_B);
		*parts = (struct assignment){ rm, no_register, true, true };
		return true;
	case 0xc7:
		*parts = (struct assignment){ rm, no_register, true, true };
		return !MODRM_REG(modrm_of(insn));
	}
	return false;
}

static bool is_nop(const struct instruction *insn)
{
	return (insn->opcode == NOP && !(insn->rex & REX_B)) ||
	       (insn->opcode >= 0x0f18 && insn->opcode <= 0x0f1f) || insn->opcode == 0x0f0d;
}

static bool is_conditional_jump(const struct instruction *insn)
{
	return (insn->opcode & ~0xf) == 0x70 || (insn->opcode & ~0xf) == 0x0f80;
}

static bool is_call(const struct instruction *insn)
{
	return insn->opcode == 0xe8 || (insn->opcode == 0xff && MODRM_REG(modrm_of(insn)) == 2);
}

static bool ends_block(const struct instruction *insn)
{
	return is_conditional_jump(insn) || is_call(insn) || insn->opcode == 0xc3 ||
	       insn->opcode == 0xe9 || insn->opcode == 0xeb ||
	       (insn->opcode == 0xff && MODRM_REG(modrm_of(insn)) == 4);
}

/* The register that a memory operand is based on. */
static int base_of(const struct instruction *insn)
{
	struct operand base = operand_at(insn, insn->sib_at ?: insn->modrm_at, 0, REX_B);

	return !MODRM_MOD(modrm_of(insn)) && (base.number & 7) == RBP ? NO_REGISTER : base.number;
}

static bool has_index(const struct instruction *insn)
{
	return insn->sib_at && operand_at(insn, insn->sib_at, 3, REX_X).number != RSP;
}

static bool delete_instruction(struct instruction *insn)
{
	if (is_nop(insn))
		return false;
	for (unsigned int i = 0; i < insn->length; i++)
		insn->bytes[i] = NOP;
	return true;
}

/* Spares the stack pointer: the fault imitates naming the wrong variable, and none lives there. */
static bool change_register(struct instruction *insn, struct operand operand, __u64 random)
{
	unsigned int change = 1 + random % 7;

	if (operand.number == NO_REGISTER || operand.number == RSP)
		return false;
	if ((operand.number ^ change) == RSP)
		change = change % 7 + 1;
	insn->bytes[operand.at] ^= change << operand.shift;
	return true;
}

static bool accesses_through_pointer(const struct instruction *insn)
{
	return insn->modrm_at && MODRM_MOD(modrm_of(insn)) != MOD_REGISTER &&
	       insn->opcode != 0x8d && !is_nop(insn) && base_of(insn) != RSP;
}

/* The flip must alter the address, and nothing else about the instruction. */
static bool flip_address_bit(struct instruction *insn, unsigned int bit)
{
	__u8 at = insn->sib_at ?: insn->modrm_at;
	struct instruction flipped = *insn, result;

	if ((bit >= 3 && !insn->sib_at) || (bit >= 6 && !has_index(insn)))
		return false;
	flipped.bytes[at] ^= 1 << bit;
	if (!inject_decode(&result, flipped.bytes, insn->length) || result.length != insn->length ||
	    !accesses_through_pointer(&result))
		return false;
	*insn = result;
	return true;
}

static bool corrupt_pointer(struct instruction *insn, __u64 random)
{
	__u8 bits[8];
	unsigned int count = 0;

	for (unsigned int bit = 0; bit < 8 && accesses_through_pointer(insn); bit++) {
		struct instruction trial = *insn;

		if (flip_address_bit(&trial, bit))
			bits[count++] = bit;
	}
	return count && flip_address_bit(insn, bits[random % count]);
}

/* Swaps < with <=, and > with >=, in a jump, a conditional move or a SETcc. */
static bool shift_boundary(struct instruction *insn)
{
	__u32 family = insn->opcode & ~0xf;

	if (!is_conditional_jump(insn) && family != 0x0f40 && family != 0x0f90)
		return false;
	switch (insn->opcode & 0xf) {
	case 0x2: case 0x3: case 0x6: case 0x7:
		insn->bytes[insn->opcode_at] ^= 4;
		return true;
	case 0xc ... 0xf:
		insn->bytes[insn->opcode_at] ^= 2;
		return true;
	}
	return false;
}

bool inject_mutate(struct instruction *insn, enum fault fault, __u64 random)
{
	struct assignment parts;
	bool assigns = parse_assignment(insn, &parts);

	switch (fault) {
	case FAULT_TEXT:
		insn->bytes[random / 8 % insn->length] ^= 1 << random % 8;
		return true;
	case FAULT_DESTINATION:
		return assigns && change_register(insn, parts.destination, random);
	case FAULT_SOURCE:
		return assigns && !parts.constant && change_register(insn, parts.source, random);
	case FAULT_DELETE_BRANCH:
		return is_conditional_jump(insn) && delete_instruction(insn);
	case FAULT_DELETE_INSTRUCTION:
		return delete_instruction(insn);
	case FAULT_INITIALIZATION:
		return assigns && parts.constant && delete_instruction(insn);
	case FAULT_POINTER:
		return corrupt_pointer(insn, random);
	case FAULT_OFF_BY_ONE:
		return shift_boundary(insn);
	case FAULT_INTERFACE:
		return assigns && parts.overwrites && delete_instruction(insn);
	default:
		return false;
	}
}

static bool decode_at(struct instruction *insn, const struct function *function,
		      unsigned long offset)
{
	return inject_decode(insn, function->code + offset, function->size - offset);
}

/* Whether @insn sets a register or a stack slot before its function's first jump or call. */
static bool initializes_local(const struct function *function, unsigned long offset,
			      const struct instruction *insn, int destination)
{
	struct instruction earlier;

	if (destination == NO_REGISTER && base_of(insn) != RSP)
		return false;
	for (unsigned long at = 0; at < offset; at += earlier.length) {
		if (!decode_at(&earlier, function, at))
			return false;
		if (ends_block(&earlier) && !(is_call(&earlier) && at <= FENTRY_OFFSET))
			return false;
	}
	return true;
}

/* Whether a call follows @offset, with @destination as one of its arguments. */
static bool is_call_argument(const struct function *function, unsigned long offset, int destination)
{
	const unsigned int arguments = 1 << RDI | 1 << RSI | 1 << RDX | 1 << RCX | 1 << R8 | 1 << R9;
	struct assignment parts;
	struct instruction next;

	if (destination == NO_REGISTER || !(arguments >> destination & 1))
		return false;
	for (unsigned int i = 0; i <= CALL_DISTANCE && decode_at(&next, function, offset); i++) {
		if (is_call(&next))
			return true;
		if (!parse_assignment(&next, &parts) || parts.destination.number == destination)
			break;
		offset += next.length;
	}
	return false;
}

unsigned int inject_suitable_faults(const struct function *function, unsigned long offset)
{
	struct assignment parts = { .destination = no_register };
	struct instruction insn;
	unsigned int faults = 0;

	if (!decode_at(&insn, function, offset))
		return 0;
	for (enum fault fault = 0; fault < NR_INSTRUCTION_FAULTS; fault++) {
		struct instruction trial = insn;

		faults |= inject_mutate(&trial, fault, 0) << fault;
	}

	parse_assignment(&insn, &parts);
	if (faults & 1 << FAULT_INITIALIZATION &&
	    !initializes_local(function, offset, &insn, parts.destination.number))
		faults &= ~(1 << FAULT_INITIALIZATION);
	if (faults & 1 << FAULT_INTERFACE &&
	    !is_call_argument(function, offset + insn.length, parts.destination.number))
		faults &= ~(1 << FAULT_INTERFACE);
	return faults;
}
