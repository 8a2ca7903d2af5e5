// SPDX-License-Identifier: GPL-2.0
#include <linux/hrtimer.h>
#include <linux/mm.h>
#include <linux/sched/task_stack.h>
#include <asm/irq_regs.h>

#include "kmod/lib/compat.h"
#include "flips.h"
#include "log.h"
#include "targets.h"

#define MIN_PAUSE_US	200
#define MAX_PAUSE_US	2000
/* How far beyond a pointer into the heap a flip may land. */
#define HEAP_REACH	128

static struct hrtimer timer;
static enum fault flipping;
static unsigned int flips_left;
/*
 * Two generators, because every interrupt draws a pause but only some find a byte
 * to flip. With one, a seed's flips would depend on how many interrupts had missed.
 */
static u64 flip_state, pause_state;

static bool inject_is_in_heap(unsigned long address)
{
	return address >= PAGE_OFFSET && address < (unsigned long)high_memory &&
	       virt_addr_valid((void *)address) && folio_test_slab(virt_to_folio((void *)address));
}

static u8 *inject_pick_heap_byte(const struct pt_regs *regs)
{
	const unsigned long registers[] = {
		regs->ax, regs->bx, regs->cx, regs->dx, regs->si, regs->di, regs->bp, regs->r8,
		regs->r9, regs->r10, regs->r11, regs->r12, regs->r13, regs->r14, regs->r15,
	};
	unsigned long pointers[ARRAY_SIZE(registers)], pointer, reach;
	unsigned int count = 0;

	for (unsigned int i = 0; i < ARRAY_SIZE(registers); i++)
		if (inject_is_in_heap(registers[i]))
			pointers[count++] = registers[i];
	if (!count)
		return NULL;
	pointer = pointers[draw(&flip_state) % count];
	reach = min_t(unsigned long, HEAP_REACH, PAGE_SIZE - offset_in_page(pointer));
	return (u8 *)pointer + draw(&flip_state) % reach;
}

/* Picks from the live frames, and spares the saved user registers at the top of the stack. */
static u8 *inject_pick_stack_byte(const struct pt_regs *regs)
{
	unsigned long top = (unsigned long)task_pt_regs(current);

	if (!object_is_on_stack((void *)regs->sp) || regs->sp >= top)
		return NULL;
	return (u8 *)regs->sp + draw(&flip_state) % (top - regs->sp);
}

static void inject_try_flip(const struct pt_regs *regs)
{
	u8 *byte = flipping == FAULT_HEAP ? inject_pick_heap_byte(regs) :
					    inject_pick_stack_byte(regs);
	u8 bit;

	if (!byte)
		return;
	bit = BIT(draw(&flip_state) % BITS_PER_BYTE);
	inject_log_fault(flipping, (void *)regs->ip, "byte %lx %02x -> %02x",
			 (unsigned long)byte, *byte, *byte ^ bit);
	*byte ^= bit;
	flips_left--;
}

static ktime_t inject_next_pause(void)
{
	return draw_between(&pause_state, MIN_PAUSE_US, MAX_PAUSE_US) * NSEC_PER_USEC;
}

static enum hrtimer_restart inject_flip_timer_fn(struct hrtimer *unused)
{
	struct pt_regs *regs = get_irq_regs();

	if (regs && !user_mode(regs) && inject_is_target(regs->ip))
		inject_try_flip(regs);
	hrtimer_forward_now(&timer, inject_next_pause());
	return flips_left ? HRTIMER_RESTART : HRTIMER_NORESTART;
}

void inject_start_flips(enum fault fault, u64 seed)
{
	flipping = fault;
	flips_left = FAULTS_PER_RUN;
	flip_state = draw(&seed);
	pause_state = draw(&seed);
	hrtimer_start(&timer, inject_next_pause(), HRTIMER_MODE_REL_HARD);
}

void inject_stop_flips(void)
{
	hrtimer_cancel(&timer);
}

void inject_flips_init(void)
{
	hrtimer_setup(&timer, inject_flip_timer_fn, CLOCK_MONOTONIC, HRTIMER_MODE_REL_HARD);
}
