// SPDX-License-Identifier: GPL-2.0
/*
 * Reads a function a line, in hexadecimal. Prints a line for each: its instructions,
 * each with what every suitable fault makes of it, as in "7f02,off-by-one=7d02".
 */
#include <stdio.h>
#include <stdlib.h>

#include "faultinject/injector/mutate.h"

static void print_bytes(const struct instruction *insn)
{
	for (unsigned int i = 0; i < insn->length; i++)
		printf("%02x", insn->bytes[i]);
}

static void list_function(const struct function *function, __u64 *state)
{
	struct instruction insn;

	for (unsigned long at = 0; inject_decode(&insn, function->code + at, function->size - at);
	     at += insn.length) {
		unsigned int faults = inject_suitable_faults(function, at);

		print_bytes(&insn);
		for (enum fault fault = 0; fault < NR_INSTRUCTION_FAULTS; fault++) {
			struct instruction changed = insn;

			if (!(faults >> fault & 1))
				continue;
			if (!inject_mutate(&changed, fault, draw(state)))
				abort();
			printf(",%s=", fault_name(fault));
			print_bytes(&changed);
		}
		putchar(' ');
	}
	putchar('\n');
}

int main(void)
{
	char *line = NULL;
	size_t capacity;
	ssize_t length;
	__u64 state = 1;

	while ((length = getline(&line, &capacity, stdin)) > 0) {
		struct function function = { (__u8 *)line, length / 2 };

		for (unsigned long i = 0; i < function.size; i++)
			line[i] = strtoul((char []){ line[2 * i], line[2 * i + 1], 0 }, NULL, 16);
		list_function(&function, &state);
	}
	free(line);
	return 0;
}
