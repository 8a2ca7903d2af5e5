/* SPDX-License-Identifier: GPL-2.0 */
/* The instructions that C lacks. Each is also a barrier, which on x86 orders DMA as well. */
#ifndef RIO_SAFESYNC_CPU_H
#define RIO_SAFESYNC_CPU_H

#include "../base.h"

#define RIO_DEFINE_MMIO(bits)								\
static inline __u##bits mmio_read##bits(const void *base, size_t offset)		\
{											\
	__u##bits value;								\
											\
	asm volatile("mov (%1), %0" : "=r"(value) : "r"(base + offset) : "memory");	\
	return value;									\
}											\
											\
static inline void mmio_write##bits(void *base, size_t offset, __u##bits value)		\
{											\
	asm volatile("mov %0, (%1)" : : "r"(value), "r"(base + offset) : "memory");	\
}

RIO_DEFINE_MMIO(8)
RIO_DEFINE_MMIO(16)
RIO_DEFINE_MMIO(32)

/* Not every controller takes an access of 64 bits. */
static inline void mmio_write64(void *base, size_t offset, __u64 value)
{
	mmio_write32(base, offset, value);
	mmio_write32(base, offset + 4, value >> 32);
}

static inline __u32 port_read32(__u16 port)
{
	__u32 value;

	asm volatile("inl %1, %0" : "=a"(value) : "d"(port) : "memory");
	return value;
}

static inline void port_write32(__u16 port, __u32 value)
{
	asm volatile("outl %0, %1" : : "a"(value), "d"(port) : "memory");
}

static inline void port_write16(__u16 port, __u16 value)
{
	asm volatile("outw %0, %1" : : "a"(value), "d"(port) : "memory");
}

static inline void cpu_barrier(void)
{
	asm volatile("" : : : "memory");
}

/* Keeps a load from passing an earlier store, the one reordering that x86 makes. */
static inline void cpu_fence(void)
{
	asm volatile("mfence" : : : "memory");
}

static inline void cpu_forget_mapping(const void *address)
{
	asm volatile("invlpg (%0)" : : "r"(address) : "memory");
}

static inline __u64 cpu_milliseconds(__u64 tsc_khz)
{
	return __builtin_ia32_rdtsc() / tsc_khz;
}

#endif
