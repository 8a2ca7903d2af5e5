/* SPDX-License-Identifier: GPL-2.0 */
/* Write protection of pages in the kernel's direct map, and the only way past it. */
#ifndef RIO_MEM_PROTECT_H
#define RIO_MEM_PROTECT_H

#include <linux/mm_types.h>

#define RIO_SHOOTDOWN_PAGES	16
#define RIO_WINDOW_PAGES	16

/* Newly protected pages that some CPU's TLB may still let it write. Starts zeroed. */
struct rio_shootdown {
	unsigned int count;
	bool everything;
	void *address[RIO_SHOOTDOWN_PAGES];
};

int rio_protect_init(void);
void rio_protect_exit(void);

/* May sleep. Takes full effect at rio_shootdown_finish(). */
int rio_protect(struct page *page, struct rio_shootdown *shootdown);
void rio_shootdown_finish(struct rio_shootdown *shootdown);
void rio_unprotect(struct page *page);

/* Whether @address is in a page that Rio has protected. Takes no lock. */
bool rio_is_protected(unsigned long address);
long rio_protected_pages(void);
long rio_shootdowns(void);
unsigned long rio_window_flushes(void);

/*
 * Within a window, rio_writable() gives this CPU alone a writable view of up to
 * RIO_WINDOW_PAGES pages. It is atomic context. An inner window ends with the
 * outermost, so a page that several steps write is mapped and flushed once.
 */
void rio_window_open(void);
void *rio_writable(const void *address);
void rio_window_close(void);

#endif
