// SPDX-License-Identifier: GPL-2.0
/*
 * Looks at memory as a buggy driver would: through the direct map, knowing
 * nothing of Rio. The files in /sys/kernel/debug/stray are:
 *
 * store_file	write a path: store into the first cached page of that file
 * store_other	write anything: store into a newly read-only page that caches no file
 * read_only	how many pages have become read-only since this module was loaded
 * watch	write anything: take a reference to each of those pages
 * pinned	how many watched pages somebody else still refers to
 */
#include <linux/bitmap.h>
#include <linux/debugfs.h>
#include <linux/module.h>
#include <linux/pagemap.h>

#define STRAY_TEXT "STRAY"

static unsigned long *read_only_at_load, *read_only, *watched;
static unsigned long end_pfn;
static struct dentry *directory;

static pte_t *present_pte(unsigned long address, unsigned int *level)
{
	pte_t *pte = lookup_address(address, level);

	return pte && pte_flags(*pte) & _PAGE_PRESENT ? pte : NULL;
}

static bool is_read_only(unsigned long pfn)
{
	unsigned int level;
	pte_t *pte = present_pte((unsigned long)pfn_to_kaddr(pfn), &level);

	return pte && pfn_valid(pfn) && !(pte_flags(*pte) & _PAGE_RW);
}

/* Leaves out the code of modules, kprobes and ftrace, which the kernel itself protects. */
static void find_read_only(void)
{
	for (unsigned long pfn = 0; pfn < end_pfn; pfn++)
		__assign_bit(pfn, read_only, !test_bit(pfn, read_only_at_load) && is_read_only(pfn));
	for (unsigned long address = MODULES_VADDR; address < MODULES_END; address += PAGE_SIZE) {
		unsigned int level;
		pte_t *pte = present_pte(address, &level);

		if (pte && level == PG_LEVEL_4K && pte_pfn(*pte) < end_pfn)
			__clear_bit(pte_pfn(*pte), read_only);
	}
}

static noinline void stray_store(struct page *page)
{
	char *victim = page_address(page);

	for (int i = 0; STRAY_TEXT[i]; i++)
		WRITE_ONCE(victim[i], STRAY_TEXT[i]);
}

static ssize_t store_file_write(struct file *file, const char __user *text, size_t length,
				loff_t *position)
{
	char *path = memdup_user_nul(text, length);
	struct file *victim;
	struct page *page;

	if (IS_ERR(path))
		return PTR_ERR(path);
	victim = filp_open(strim(path), O_RDONLY, 0);
	kfree(path);
	if (IS_ERR(victim))
		return PTR_ERR(victim);
	page = find_get_page(victim->f_mapping, 0);
	filp_close(victim, NULL);
	if (!page)
		return -ENODATA;
	stray_store(page);
	put_page(page);
	return length;
}

static const struct file_operations store_file_fops = {
	.owner = THIS_MODULE,
	.write = store_file_write,
};

static int store_other_set(void *unused, u64 value)
{
	unsigned long pfn;

	find_read_only();
	for_each_set_bit(pfn, read_only, end_pfn) {
		if (!page_folio(pfn_to_page(pfn))->mapping) {
			stray_store(pfn_to_page(pfn));
			return 0;
		}
	}
	return -ENODATA;
}
DEFINE_DEBUGFS_ATTRIBUTE(store_other_fops, NULL, store_other_set, "%llu\n");

static int read_only_get(void *unused, u64 *count)
{
	find_read_only();
	*count = bitmap_weight(read_only, end_pfn);
	return 0;
}
DEFINE_DEBUGFS_ATTRIBUTE(read_only_fops, read_only_get, NULL, "%llu\n");

static int watch_set(void *unused, u64 value)
{
	unsigned long pfn;

	find_read_only();
	for_each_set_bit(pfn, read_only, end_pfn) {
		if (!test_bit(pfn, watched) && get_page_unless_zero(pfn_to_page(pfn)))
			set_bit(pfn, watched);
	}
	return 0;
}
DEFINE_DEBUGFS_ATTRIBUTE(watch_fops, NULL, watch_set, "%llu\n");

static int pinned_get(void *unused, u64 *count)
{
	unsigned long pfn;

	*count = 0;
	for_each_set_bit(pfn, watched, end_pfn)
		*count += page_count(pfn_to_page(pfn)) > 1;
	return 0;
}
DEFINE_DEBUGFS_ATTRIBUTE(pinned_fops, pinned_get, NULL, "%llu\n");

static void free_bitmaps(void)
{
	bitmap_free(watched);
	bitmap_free(read_only);
	bitmap_free(read_only_at_load);
}

static int __init stray_init(void)
{
	end_pfn = PHYS_PFN(__pa(high_memory - 1)) + 1;
	read_only_at_load = bitmap_zalloc(end_pfn, GFP_KERNEL);
	read_only = bitmap_zalloc(end_pfn, GFP_KERNEL);
	watched = bitmap_zalloc(end_pfn, GFP_KERNEL);
	if (!read_only_at_load || !read_only || !watched) {
		free_bitmaps();
		return -ENOMEM;
	}
	find_read_only();
	swap(read_only_at_load, read_only);

	directory = debugfs_create_dir("stray", NULL);
	debugfs_create_file("store_file", 0200, directory, NULL, &store_file_fops);
	debugfs_create_file_unsafe("store_other", 0200, directory, NULL, &store_other_fops);
	debugfs_create_file_unsafe("read_only", 0400, directory, NULL, &read_only_fops);
	debugfs_create_file_unsafe("watch", 0200, directory, NULL, &watch_fops);
	debugfs_create_file_unsafe("pinned", 0400, directory, NULL, &pinned_fops);
	return 0;
}
module_init(stray_init);

static void __exit stray_exit(void)
{
	unsigned long pfn;

	debugfs_remove(directory);
	for_each_set_bit(pfn, watched, end_pfn)
		put_page(pfn_to_page(pfn));
	free_bitmaps();
}
module_exit(stray_exit);

MODULE_DESCRIPTION("Stray stores and a census of read-only pages, for Rio's tests");
MODULE_LICENSE("GPL");
