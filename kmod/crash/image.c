// SPDX-License-Identifier: GPL-2.0
#include <linux/mm.h>
#include <linux/smp.h>
#include <asm/nospec-branch.h>

#include "kmod/lib/cpu.h"
#include "safesync/plan.h"
#include "image.h"

static void rio_image_flush_tlb(void *unused)
{
	rio_flush_whole_tlb();
}

/* The module loader has made the image read-only, and so it stays. */
static int rio_image_set_executable(bool executable)
{
	for (const u8 *page = rio_image; page < rio_image_end; page += PAGE_SIZE) {
		unsigned int level;
		pte_t *pte = lookup_address((unsigned long)page, &level);

		if (!pte || level != PG_LEVEL_4K)
			return -EOPNOTSUPP;
		set_pte(pte, executable ? pte_clear_flags(*pte, _PAGE_NX) :
					  pte_set_flags(*pte, _PAGE_NX & __supported_pte_mask));
	}
	on_each_cpu(rio_image_flush_tlb, NULL, true);
	return 0;
}

int rio_image_init(void)
{
	return rio_image_set_executable(true);
}

void rio_image_exit(void)
{
	rio_image_set_executable(false);
}

/* In assembly because the compiler's indirect call would go through a thunk in kernel text. */
void rio_image_run(const struct rio_plan *plan, u64 cause, u64 time)
{
	unsigned long enter = RIO_IMAGE_ENTRY(enter);

	asm volatile(ANNOTATE_RETPOLINE_SAFE "\n\tcall *%[enter]"
		     : [enter] "+a"(enter), "+D"(plan), "+S"(cause), "+d"(time), ASM_CALL_CONSTRAINT
		     :
		     : "rcx", "r8", "r9", "r10", "r11", "cc", "memory");
}

const char *rio_outcome_text(enum rio_outcome outcome)
{
	static const char *const texts[] = {
		[RIO_DONE] = "done",
		[RIO_IO_ERROR] = "the disk keeps reporting errors",
		[RIO_TIMED_OUT] = "the disk does not answer",
		[RIO_WRONG_DISK] = "the disk does not hold the reserve's header",
		[RIO_WRONG_DATA] = "the disk does not give back what was written",
		[RIO_NO_CONTROLLER] = "the controller does not answer",
		[RIO_UNSUPPORTED] = "the controller lacks a feature that safe sync needs",
		[RIO_OUT_OF_RANGE] = "the dump does not fit",
		[RIO_FAULTED] = "safe sync took a CPU exception",
	};

	return outcome < ARRAY_SIZE(texts) ? texts[outcome] : "safe sync did not get that far";
}
