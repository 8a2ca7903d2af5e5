# SPDX-License-Identifier: GPL-2.0
# The Makefile runs this in a tree of links to the sources, which keeps objects out of them.

objects-of = $(patsubst $(src)/%.c,%.o,$(filter-out %.mod.c,$(wildcard $(addprefix $(src)/,$1))))

ccflags-y += -I$(src) -I$(obj)

rio-y := $(filter-out kmod/lib/probes.o,$(call objects-of,kmod/*.c kmod/*/*.c))
obj-m += $(if $(rio-y),rio.o)

include $(wildcard $(src)/*/Kbuild.include)

ifdef RIO_TESTS
test-modules := $(call objects-of,tests/support/modules/*.c)
obj-m += $(test-modules)
endif

$(addprefix $(obj)/,$(rio-y) $(rio_inject-y) $(test-modules)): $(obj)/rio-probed.h
