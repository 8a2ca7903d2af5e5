# SPDX-License-Identifier: GPL-2.0
# The Makefile runs this in a tree of links to the sources, which keeps objects out of them.

objects-of = $(patsubst $(src)/%.c,%.o,$(filter-out %.mod.c,$(wildcard $(addprefix $(src)/,$1))))

ccflags-y += -I$(src)

rio-y := $(call objects-of,kmod/*.c kmod/*/*.c)
obj-m += $(if $(rio-y),rio.o)

include $(wildcard $(src)/*/Kbuild.include)

ifdef RIO_TESTS
obj-m += $(call objects-of,tests/support/modules/*.c)
endif
