# make            build
# make install    install under DESTDIR and PREFIX; after `make` it needs no cargo, so it can run under sudo
# make deb        three Debian packages, in PACKAGES
# make header     renew include/adjtimex.h

PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
TARGET_DIR := $(or $(CARGO_TARGET_DIR),target)
BUILD ?= $(TARGET_DIR)/release
PACKAGES ?= $(TARGET_DIR)/packages
export PREFIX LIBDIR DESTDIR BUILD

.PHONY: all install uninstall deb header

all:
	cargo build --release --locked --no-default-features --features cli

# Nothing has been built yet. After a partial build, packaging/install says what to run: under sudo,
# cargo is often missing, and would leave files of root's in the checkout.
$(BUILD)/adjtimex:
	$(MAKE) all

install: $(BUILD)/adjtimex
	packaging/install

uninstall:
	packaging/install --remove

deb: $(BUILD)/adjtimex
	packaging/deb "$(PACKAGES)"

header:
	RENEW_HEADER=1 cargo test --quiet --no-default-features --test header
