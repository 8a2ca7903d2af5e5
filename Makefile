# SPDX-License-Identifier: GPL-2.0
#
# make [KDIR=DIR]  build the modules and the tools, and copy them here
# make O=DIR       build them in DIR and leave them there
# make deb         build Debian packages in build/deb
# make install     install the module and the tools; also uninstall (docs/installing.md)
# make demo        crash a guest on ext4 and on Rio, and compare
# make test        run the tests; also test-long, test-debug, test-install and lint
#                  (docs/internals/testing.md)

KDIR ?= /lib/modules/$(shell uname -r)/build
RELEASE := $(shell sed -n 's/.*UTS_RELEASE "\(.*\)"/\1/p' \
		$(KDIR)/include/generated/utsrelease.h 2>/dev/null)

# OUT is for one kernel. BIN is for user space, so several kernels' builds can share it.
OUT := $(or $(O),build/$(or $(RELEASE),user))
BIN ?= $(OUT)

CFLAGS ?= -O2 -g
override CFLAGS += -std=gnu11 -Wall -Wextra -Werror
override CPPFLAGS += -D_GNU_SOURCE -I.

# For */Makefile.include: list a program in PROGRAMS or TEST_PROGRAMS, give it
# $(call objects,SOURCES) as prerequisites, and link it with $(link).
objects = $(patsubst %.c,$(BIN)/obj/%.o,$1)
link = mkdir -p $(@D) && $(CC) $(CFLAGS) $(LDFLAGS) -o $@ $(filter %.o %.c,$^) $(filter %.a,$^) $(LDLIBS)
PROGRAMS :=
TEST_PROGRAMS :=

.DEFAULT_GOAL := all
.DELETE_ON_ERROR:
.SECONDARY:
.PHONY: all modules programs test-programs clean

include $(wildcard */Makefile.include tests/*/Makefile.include tests/*/*/Makefile.include)
include tools/install.mk
-include $(shell find $(BIN)/obj -name '*.d' 2>/dev/null)

all: modules programs
ifndef O
	@cp -fv $$(find $(OUT) -maxdepth 1 -name '*.ko') $(PROGRAMS) .
endif

programs: $(PROGRAMS)
test-programs: $(TEST_PROGRAMS)

$(BIN)/obj/%.o: %.c
	@mkdir -p $(@D)
	$(CC) $(CPPFLAGS) $(CFLAGS) -MMD -MP -c -o $@ $<

# Kbuild would take our O= for the place of the kernel's own objects.
MAKEOVERRIDES := $(filter-out O=%,$(MAKEOVERRIDES))
unexport O CFLAGS CPPFLAGS

# BTF for a module needs the kernel's vmlinux, which header packages lack.
modules:
	@test -n "$(RELEASE)" || { echo "No kernel headers in $(KDIR):" \
		"install linux-headers-$$(uname -r), or pass KDIR=DIR." >&2; exit 1; }
	@mkdir -p $(OUT)
	@find $(OUT) -xtype l -delete
	@cp -rsf $(abspath Kbuild $(wildcard kmod safesync faultinject)) $(OUT)
	@$(if $(wildcard tests/support/modules),mkdir -p $(OUT)/tests/support && \
		cp -rsf $(CURDIR)/tests/support/modules $(OUT)/tests/support)
	$(MAKE) -C $(KDIR) M=$(abspath $(OUT)) CONFIG_DEBUG_INFO_BTF_MODULES= modules

clean:
	rm -rf build *.ko $(notdir $(PROGRAMS))
