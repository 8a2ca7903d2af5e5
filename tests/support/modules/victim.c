// SPDX-License-Identifier: GPL-2.0
/*
 * Code at which rio_inject.ko can be aimed without harming the guest, and which
 * says what happened to it. The files are in /sys/kernel/debug/victim:
 *
 *   copy, copy_user, lock, free, allocate
 *		a write of 8 KiB of zeros calls that kind of routine many times
 *   seen	a line "CALL AMOUNT" for each of those calls that went wrong
 *   spin	a write starts a thread that holds a pointer to the heap block
 *   text, heap, stack
 *		the bytes of functions that never run, the block and the thread's stack
 *   places	their addresses
 */
#include <linux/debugfs.h>
#include <linux/delay.h>
#include <linux/kthread.h>
#include <linux/module.h>
#include <linux/sched/task_stack.h>
#include <linux/sizes.h>
#include <linux/slab.h>
#include <linux/uaccess.h>

#define CALLS		20000
#define COPIES		1000000
#define COPY_SIZE	16
#define UNTOUCHED	0xff

static char seen_text[SZ_16K];
static struct debugfs_blob_wrapper seen = { seen_text }, text, heap, stack;
static struct task_struct *spinner;
static struct kmem_cache *cache;
static u8 source[SZ_8K], destination[SZ_8K];

static void note(unsigned int call, unsigned int amount)
{
	seen.size += scnprintf(seen_text + seen.size, sizeof(seen_text) - seen.size, "%u %u\n",
			       call, amount);
}

static void note_overrun(unsigned int call)
{
	unsigned int end = COPY_SIZE;

	while (destination[end] != UNTOUCHED)
		destination[end++] = UNTOUCHED;
	if (end > COPY_SIZE)
		note(call, end - COPY_SIZE);
}

static void victim_copy(const char __user *zeros)
{
	size_t size = COPY_SIZE;

	for (unsigned int call = 1; call <= COPIES; call++) {
		OPTIMIZER_HIDE_VAR(size);
		unsafe_memcpy(destination, source, size, "the length is what is being tested");
		note_overrun(call);
	}
}

static void victim_copy_user(const char __user *zeros)
{
	for (unsigned int call = 1; call <= CALLS; call++)
		if (!raw_copy_from_user(destination, zeros, COPY_SIZE))
			note_overrun(call);
}

/* The amount is 1 for a lock that was not taken, and 0 for one that was not released. */
static void victim_lock(const char __user *zeros)
{
	struct mutex mutex;
	bool locking = true;

	mutex_init(&mutex);
	for (unsigned int call = 1; call <= 5 * CALLS; call++) {
		if (locking)
			mutex_lock(&mutex);
		else
			mutex_unlock(&mutex);
		if (mutex_is_locked(&mutex) == locking)
			locking = !locking;
		else
			note(call, locking);
	}
	if (!locking)
		mutex_unlock(&mutex);
}

/* A block that was freed is the next to be handed out. */
static void victim_free(const char __user *zeros)
{
	void *block = kmem_cache_alloc(cache, GFP_KERNEL | __GFP_NOFAIL);

	for (unsigned int call = 1; call <= CALLS; call++) {
		unsigned long freed = (unsigned long)block;

		OPTIMIZER_HIDE_VAR(freed);
		kmem_cache_free(cache, block);
		block = kmem_cache_alloc(cache, GFP_KERNEL | __GFP_NOFAIL);
		if ((unsigned long)block != freed)
			note(call, 0);
	}
}

/* Nothing is freed here, so a block that is handed out twice was freed behind our back. */
static void victim_allocate(const char __user *zeros)
{
	static unsigned int *blocks[2 * CALLS + 1];

	for (unsigned int call = 1; call <= 2 * CALLS; call++) {
		blocks[call] = kmem_cache_alloc(cache, GFP_KERNEL | __GFP_NOFAIL);
		*blocks[call] = call;
		if (call == CALLS)
			msleep(200);
	}
	for (unsigned int call = 1; call <= CALLS; call++)
		if (READ_ONCE(*blocks[call]) != call)
			note(call, 0);
}

static ssize_t write_exercise(struct file *file, const char __user *zeros, size_t size,
			      loff_t *offset)
{
	void (*exercise)(const char __user *zeros) = file->private_data;

	if (size != SZ_8K || !access_ok(zeros, size))
		return -EINVAL;
	memset(destination, UNTOUCHED, sizeof(destination));
	seen.size = 0;
	exercise(zeros);
	return size;
}

static const struct file_operations exercise_fops = { .open = simple_open, .write = write_exercise };

/* It never returns, so it needs nothing of its stack. No register points to other heap. */
static int victim_spin(void *unused)
{
	for (;;) {
		asm volatile(".irp r, eax, ebx, edx, esi, r8d, r9d, r10d, r11d, r12d, r13d, r14d, r15d\n"
			     "xor %%\\r, %%\\r\n"
			     ".endr\n"
			     "mov $100000, %%ecx\n"
			     "1: dec %%ecx\n"
			     "jnz 1b\n"
			     : : "D" (READ_ONCE(heap.data)),
				 "m" (*(char *)__builtin_frame_address(0))	/* occupies RBP */
			     : "rax", "rbx", "rcx", "rdx", "rsi", "r8", "r9", "r10", "r11", "r12",
			       "r13", "r14", "r15");
		schedule();
	}
	return 0;
}

static void start_spinning(const char __user *zeros)
{
	wake_up_process(spinner);
}

/* Defines ten that never run, each with something for every instruction fault. */
static noinline void *dead_functions(void)
{
	void *first;

	asm(".pushsection .text.dead, \"ax\"\n"
	    ".irp number, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9\n"
	    ".type victim_text_\\number, @function\n"
	    "victim_text_\\number:\n"
	    ASM_ENDBR
	    "	push %%rbp\n"
	    "	mov %%rsp, %%rbp\n"
	    "	xor %%eax, %%eax\n"
	    "	mov $4, %%edx\n"
	    "1:	add (%%rdi,%%rdx,4), %%eax\n"
	    "	sub $1, %%edx\n"
	    "	cmp %%esi, %%edx\n"
	    "	jg 1b\n"
	    "	mov %%eax, %%edi\n"
	    "	call msleep\n"
	    "	pop %%rbp\n"
	    ASM_RET
	    ".size victim_text_\\number, . - victim_text_\\number\n"
	    ".endr\n"
	    ".popsection\n"
	    "lea victim_text_0(%%rip), %0" : "=r" (first));
	return first;
}

static int places_show(struct seq_file *file, void *unused)
{
	seq_printf(file, "text %lx\nheap %lx\nstack %lx\n", (unsigned long)text.data,
		   (unsigned long)heap.data, (unsigned long)stack.data);
	return 0;
}
DEFINE_SHOW_ATTRIBUTE(places);

static void __init create_files(void)
{
	struct dentry *dir = debugfs_create_dir("victim", NULL);

	debugfs_create_file("copy", 0200, dir, victim_copy, &exercise_fops);
	debugfs_create_file("copy_user", 0200, dir, victim_copy_user, &exercise_fops);
	debugfs_create_file("lock", 0200, dir, victim_lock, &exercise_fops);
	debugfs_create_file("free", 0200, dir, victim_free, &exercise_fops);
	debugfs_create_file("allocate", 0200, dir, victim_allocate, &exercise_fops);
	debugfs_create_file("spin", 0200, dir, start_spinning, &exercise_fops);
	debugfs_create_file("places", 0400, dir, NULL, &places_fops);
	debugfs_create_blob("seen", 0400, dir, &seen);
	debugfs_create_blob("text", 0400, dir, &text);
	debugfs_create_blob("heap", 0400, dir, &heap);
	debugfs_create_blob("stack", 0400, dir, &stack);
}

/* A constructor keeps the cache from being merged with others. */
static void construct(void *block)
{
}

static int __init victim_init(void)
{
	cache = kmem_cache_create("victim", 64, 0, SLAB_PANIC, construct);
	spinner = kthread_create(victim_spin, NULL, "victim");
	if (IS_ERR(spinner))
		return PTR_ERR(spinner);
	text = (struct debugfs_blob_wrapper){ dead_functions(), SZ_512 };
	heap = (struct debugfs_blob_wrapper){ kzalloc(SZ_1K, GFP_KERNEL | __GFP_NOFAIL), SZ_1K };
	stack = (struct debugfs_blob_wrapper){ task_stack_page(spinner), THREAD_SIZE };
	create_files();
	return 0;
}
module_init(victim_init);

MODULE_DESCRIPTION("A harmless target for the fault injector's tests");
MODULE_LICENSE("GPL");
