# SPDX-License-Identifier: GPL-2.0
# Installation and packages. Everything is named, so the fault injector is never among it.

VERSION := $(shell sed -n 's/.*define RIO_VERSION.*"\(.*\)"/\1/p' tools/lib/version.h)

PREFIX ?= /usr/local
SBINDIR ?= $(PREFIX)/sbin
DATADIR ?= $(PREFIX)/share
LIBDIR ?= $(PREFIX)/lib
# mount(8) and modprobe look only here, whatever PREFIX is.
HELPERDIR ?= /sbin
MODULEDIR ?= /lib/modules/$(RELEASE)/updates

# MODE:SOURCE:DESTINATION
TOOL_FILES := \
	755:$(BIN)/rioctl:$(SBINDIR)/rioctl \
	755:$(BIN)/mount.rio:$(HELPERDIR)/mount.rio \
	755:$(BIN)/rio-generator:$(LIBDIR)/systemd/system-generators/rio-generator \
	644:$(BIN)/61-rio.rules:$(LIBDIR)/udev/rules.d/61-rio.rules \
	644:tools/system/rioctl.bash:$(DATADIR)/bash-completion/completions/rioctl \
	644:tools/system/rio.cil:$(DATADIR)/selinux/packages/rio.cil \
	$(foreach page,rioctl.8 mount.rio.8,644:tools/man/$(page):$(DATADIR)/man/man8/$(page))

field = $(word $1,$(subst :, ,$2))
define newline


endef
install-file = install -D -m $(call field,1,$1) $(call field,2,$1) \
	"$(DESTDIR)$(call field,3,$1)"$(newline)
depmod = $(if $(DESTDIR),,depmod $(RELEASE))

.PHONY: install install-tools install-module uninstall deb $(BIN)/61-rio.rules

install: install-tools install-module

$(BIN)/61-rio.rules: tools/system/61-rio.rules
	@mkdir -p $(@D)
	sed 's|@SBINDIR@|$(SBINDIR)|' $< >$@

install-tools: $(TOOLS) $(BIN)/61-rio.rules
	$(foreach file,$(TOOL_FILES),$(call install-file,$(file)))

install-module: modules
	$(call install-file,644:$(OUT)/rio.ko:$(MODULEDIR)/rio.ko)
	$(depmod)

uninstall:
	rm -f $(foreach file,$(TOOL_FILES),"$(DESTDIR)$(call field,3,$(file))")
ifneq ($(RELEASE),)
	rm -f "$(DESTDIR)$(MODULEDIR)/rio.ko"
	$(depmod)
else
	@echo "No kernel headers in $(KDIR), so no module is removed: pass RELEASE=." >&2
endif

# From a copy, since dpkg-buildpackage cleans the tree and writes beside it.
DEB_DIR := $(or $(O),build)/deb
deb:
	@scripts/setup deb
	rm -rf $(DEB_DIR)
	mkdir -p $(DEB_DIR)/rio
	cp -R Makefile Kbuild README.md debian docs kmod safesync tools $(DEB_DIR)/rio
	cd $(DEB_DIR)/rio && env -u MAKEFLAGS -u MAKELEVEL -u O \
		dpkg-buildpackage --build=binary --no-sign
	rm -rf $(DEB_DIR)/rio
